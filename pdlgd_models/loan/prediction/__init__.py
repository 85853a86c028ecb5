"""PDs, LGDs and losses of single rows, and their marginal effects."""
