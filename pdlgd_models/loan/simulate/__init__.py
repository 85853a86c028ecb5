"""New outcomes from a fitted model: on the fit's own panel, or on a table."""
