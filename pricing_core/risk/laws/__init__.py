"""Probability laws as vectorised NumPy functions, shared by the engines and the fits."""
