"""Random numbers and samplers for the kernels."""
