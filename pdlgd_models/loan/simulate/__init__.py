"""New outcomes from a process: on the fit's own panel, or on a table."""
