"""The zones of a parametric bond: their shapes, each event's readings, and the payouts."""
