"""Occurrence and aggregate exceedance curves of a loss model."""
