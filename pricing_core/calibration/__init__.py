"""Fitting models to the user's data. `planning.plan_calibration` is the way in."""
