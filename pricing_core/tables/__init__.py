"""Reads a table from a file as people really save it.

`reading.read_table` turns a file into a data frame, and `columns` takes arrays out of one.
"""
