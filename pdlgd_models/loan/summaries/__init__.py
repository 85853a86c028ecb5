"""Each period's likelihood, summarised near a fit, so that refits need not read the loan rows.

`side` is the summary, and `probe` checks it. `propagation` integrates the factors out of it, and
`likelihood` adds the derivatives, both for a batch of models at once. `near_fit` builds all that
from a fit, and `searcher` maximises on it along a `path` from each start. See docs/models.md,
"Refits on summaries".
"""
