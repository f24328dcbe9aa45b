"""Trigger kernels: each applies a trigger's rule to a whole block of paths."""
