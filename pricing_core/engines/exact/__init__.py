"""The exact engine: prices from transforms, with a bound on their error."""
