"""The model itself: its parameters, its factors, its LGD families and its data as arrays."""
