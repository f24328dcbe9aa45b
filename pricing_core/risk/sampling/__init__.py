"""The compiled parts from which the risk models build their events."""
