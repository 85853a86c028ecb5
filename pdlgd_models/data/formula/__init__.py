"""Formulas: from their text to design matrices, now and in a saved fit."""
