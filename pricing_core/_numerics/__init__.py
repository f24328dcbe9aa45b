"""Random numbers, quantile tables and vectors. All that knows numba's insides is here."""
