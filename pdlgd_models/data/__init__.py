"""Columns, periods and formulas."""
