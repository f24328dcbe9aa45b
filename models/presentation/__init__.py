"""Results laid out as figures and tables, for notebooks, terminals, lists and spreadsheets."""
