"""Prices over a grid of inputs, or in named scenarios."""
