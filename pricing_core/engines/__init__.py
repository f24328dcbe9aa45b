"""The two ways to find a bond's expected losses over time: simulation and transforms."""
