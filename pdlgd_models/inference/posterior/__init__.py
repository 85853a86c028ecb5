"""The posterior of a fit's parameters, for every kind of model (docs/models.md, "The posterior").

`priors` are the distributions that it starts from. A model joins them to its likelihood as a
`Target`, which `sampling` draws from. `results` is what the user gets, with its `summary` and its
saved `record`. Capital from it is in `predictive`.
"""
