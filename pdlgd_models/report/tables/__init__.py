"""Fits and their analyses as `Summary` tables, to print, export or put in the report."""
