"""The user's tables as checked arrays: columns, periods, formulas and macro variables.

`columns` reads single columns, and everything else builds on it. `periods` puts their labels on a
calendar, `formula` makes design matrices, and `macro` joins macro variables to rows by period.
"""
