"""Archimedean copulas with one level of nested groups: their distribution and their sampler."""
