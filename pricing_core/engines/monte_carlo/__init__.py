"""The Monte Carlo engine: sources draw events, observers turn them into losses."""
