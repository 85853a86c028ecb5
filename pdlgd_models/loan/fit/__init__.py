"""A fit to one sample: how it is made, what it holds, and what it says of itself."""
