"""A portfolio under a fitted model: its scenarios, its limit when infinitely fine, and its
forecasts.
"""
