"""Sweeps and solutions: one pricing request, varied."""
