"""From the user's tables or arrays to a checked panel.

A model has a PD *side*, with a row for each obligor (or group) and period, and usually an LGD side,
with a row for each loss. A *case* is one default's workout, open or closed. `inputs` finds each
side's usable rows, `assembly` sorts them by period and checks them, and `info` holds the result.
"""
