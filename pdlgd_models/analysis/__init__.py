"""Comparisons, capital, downturn LGDs, robustness and the choice of fit, as numbers.

`report` presents them.
"""
