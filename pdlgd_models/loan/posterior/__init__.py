"""The posterior of a loan-level fit (docs/models.md, "The posterior").

`priors` gives the defaults. `target` joins them to the likelihood on the fit's summaries, which
`correction` mends where a class has few defaults. `coefficients` says where to draw those, and
`draws` runs the sampler and turns its result into models.
"""
