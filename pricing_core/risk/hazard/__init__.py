"""Reads a table of storm tracks or epicentres, as it was published, into tracks and times."""
