"""A loan-level fit in a file."""
