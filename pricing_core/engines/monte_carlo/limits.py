"""Limits on one job's work, far above real use."""

MAX_PATH_EVENTS = 4_000_000

# Paths × (events + payment dates), summed over a job's simulations.
MAX_WORK = 1e12
