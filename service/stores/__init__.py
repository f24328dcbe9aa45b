"""Where jobs, results and tables are kept: SQLite or Redis, behind one small interface."""
