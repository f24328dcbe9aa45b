"""The mathematics of catbond, usable as a library."""
