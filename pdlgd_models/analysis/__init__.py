"""Comparisons, downturn LGDs, robustness and the choice of fit, as numbers."""
