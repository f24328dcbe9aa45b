"""What investors ask: discount curves, short rates and spread models."""
