"""Jobs that go beyond one price: sweeps, solutions, exceedance curves, ladders and pools."""
