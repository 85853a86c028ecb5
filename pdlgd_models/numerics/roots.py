"""Where increasing functions cross zero, many at once."""

from collections.abc import Callable

import numpy as np

from . import Array


def crossing(
    function: Callable[[Array, Array], Array], count: int, low: float, high: float
) -> Array:
    """Return for each of `count` non-decreasing functions the point beyond which it is positive.

    ``function(x, which)`` evaluates those whose numbers are in `which`, each at its own x. The
    answer is `low` or `high` when there is no crossing between them. Jumps and flat stretches are
    allowed, which rules out SciPy's solvers.
    """
    every = np.arange(count)
    a, b = np.full(count, float(low)), np.full(count, float(high))
    below, above = function(a, every), function(b, every)
    b[below > 0], a[above <= 0] = low, high
    for iteration in range(200):
        open_ = np.flatnonzero(b - a > 1e-10)
        if not len(open_):
            break
        width = b[open_] - a[open_]
        share = below[open_] / (below[open_] - above[open_])
        # Bisect first; then straddle the secant's root, which closes both ends of a smooth case.
        if iteration < 6 or iteration % 3 == 2:
            share = np.full(len(open_), 0.5)
        else:
            nudge = np.maximum(0.5 * np.minimum(width, 0.2), 2e-11 / width) * share * (1 - share)
            share = np.clip(
                share + np.where(share < 0.5, 4, -4) * nudge, 4e-11 / width, 1 - 4e-11 / width
            )
        x = a[open_] + share * width
        value = function(x, open_)
        positive = value > 0
        b[open_[positive]], above[open_[positive]] = x[positive], value[positive]
        a[open_[~positive]], below[open_[~positive]] = x[~positive], value[~positive]
    return (a + b) / 2
