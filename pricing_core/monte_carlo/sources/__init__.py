"""One source for each risk model. Sources draw events and know nothing of triggers."""
