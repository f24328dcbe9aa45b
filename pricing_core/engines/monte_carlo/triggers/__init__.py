"""One observer for each trigger. Observers read events and know nothing of risk models."""
