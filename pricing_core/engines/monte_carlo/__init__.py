"""The Monte Carlo engine: samplers draw events, and trigger kernels turn them into losses."""
