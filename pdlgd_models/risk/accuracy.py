"""Choosing the number of scenarios by the Monte Carlo error that they leave in capital."""

import math
from collections.abc import Callable, Sequence

from .._errors import quietly, warn
from .._notes import Note, phrase
from .distribution import FEW_IN_TAIL, LossDistribution

TARGET = 0.005  # a standard error, as a share of economic capital
_FIRST, _MOST = 8000, 2_000_000
_MOST_GROWTH = 8
_MARGIN = 1.25  # on the scenarios that seem to be needed, since an error is itself an estimate


def simulate_enough(
    simulate: Callable[..., LossDistribution],
    levels: Sequence[float],
    nsim: int | None,
    target: float = TARGET,
) -> LossDistribution:
    """Return ``simulate(nsim=nsim)``. Without `nsim`, take as many scenarios as bring the error of
    economic capital under the `target` at each level, and warn if two million do not.
    """
    if nsim is not None:
        return simulate(nsim=nsim)
    count = _FIRST
    while True:
        losses = simulate(nsim=count)
        error = max(_relative_error(losses, q) for q in levels)
        if error < target:
            return losses
        if count == _MOST:
            finding = (
                f"{count:,} scenarios leave economic capital with a Monte Carlo error of "
                f"{error:.2%}, which is above the aim of {target:.1%}."
            )
            warn(Note.warning(finding, "Ask for more with " + phrase("nsim", "--nsim") + "."))
            return losses
        # Where VaR sits on an atom, the error can fall much faster than the root of the count.
        needed = count * min(_MARGIN * (error / target) ** 2, _MOST_GROWTH)
        count = min(1000 * math.ceil(needed / 1000), _MOST)


def _relative_error(losses: LossDistribution, q: float) -> float:
    """Return the error of economic capital over its size, or infinity if too few lie beyond q."""
    if not losses.weights[-FEW_IN_TAIL:].sum() < (1 - q) * losses.nsim:
        return math.inf
    with quietly():
        error, capital = losses.standard_error("economic_capital", q), losses.economic_capital(q)
    return error / abs(capital) if error and capital else 0.0
