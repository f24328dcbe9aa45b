"""A request resolved into dates, amounts and weights, ready for either engine."""
