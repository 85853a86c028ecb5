"""Periods: reading their labels, and putting them on one calendar."""
