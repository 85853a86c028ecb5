"""Macro variables: their lags, their history, and scenarios that continue it."""
