"""What the sampling error of a fitted risk model does to a price."""
