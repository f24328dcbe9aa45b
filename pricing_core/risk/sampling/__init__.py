"""The compiled steps from which the risk models build their events."""
