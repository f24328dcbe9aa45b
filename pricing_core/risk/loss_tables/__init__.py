"""Catastrophe models' loss tables, checked and laid out for the kernels."""
