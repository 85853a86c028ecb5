"""Estimation error, carried from the parameters into the figures that rest on them."""
