"""Fresh draws of a fitted model, which scatter as its sampling error does."""
