"""A portfolio's risk, split into a ladder of parametric bonds and an insurable residual."""
