"""Formulas: from their text to design matrices, for a fit and for scoring new rows.

The *code* of a term is one Python expression in it, such as ``np.log(ltv)``. patsy calls that a
factor, but in this package a factor is a period's random effect.
"""
