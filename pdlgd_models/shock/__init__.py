"""The recovery shocks of Moody's and Folpmers.

`parameters` states the model. `limit` integrates it for an infinite portfolio, `scenarios`
simulates a finite one, and `model` is the public class.
"""
