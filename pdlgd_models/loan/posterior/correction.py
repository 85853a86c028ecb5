"""What the summaries miss of one side's likelihood, at each draw of the coefficients.

A summary is quadratic in the coefficients that compare loans within a period. That is poor for a
class with two or three defaults, whose likelihood is skewed, and for a beta family with few LGDs.
So the exact likelihood of the probe's rows is set against their own summary, where each period's
shift is likely to be. The probe has every row of a small sample, and stands for those of a large
one.

Shapes: T periods, B draws, p coefficients, and K shifts in each period.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import logsumexp

from ...numerics import Array
from ...numerics.quadrature import hermite
from ..summaries.near_fit import Side
from ..summaries.probe import Probe
from ..summaries.propagation import SideState
from ..summaries.side import Curves, accurate_terms

_NODES = 3


@dataclass(frozen=True)
class Correction:
    """One side's probe, and the curves of the probe's own summary."""

    probe: Probe
    curves: Curves

    @classmethod
    def of(cls, side: Side) -> Self | None:
        """Return the correction, or None if this side's summary is exact."""
        if side.probe is None:
            return None
        centre = side.curves.splines.centre
        return cls(side.probe, Curves.of(side.probe.likelihood(), side.expansion.coef, centre))

    def __call__(self, coefs: Array, state: SideState) -> Array:
        """Return what to add to the log-likelihood (B,) at the coefficients (B, p).

        The fields of `state` (T, B) are each draw's sites and cavities. A period adds the log of
        the mean, over its shift, of the exact likelihood over the summary.
        """
        expansion, likelihood = self.probe.expansion, self.probe.likelihood()
        nodes, weights = hermite(_NODES)
        variance = state.variance / (1 + state.variance * state.tau)
        mean = state.mean + variance * (state.nu - state.tau * state.mean)
        shifts = mean[..., None] + np.sqrt(variance)[..., None] * nodes
        summary, _, _ = self.curves.splines(shifts + expansion.shifts(coefs)[..., None])
        summary += expansion.remainder(coefs)[0][..., None]
        exact, by_period = np.full(shifts.shape, np.nan), np.tile(weights, (len(shifts), 1))
        for draw in np.flatnonzero(np.isfinite(shifts).all(axis=(0, 2))):
            exact[:, draw] = accurate_terms(
                likelihood, coefs[..., draw, :], shifts[:, draw], by_period
            ).value
        return logsumexp(exact - summary + np.log(weights), axis=2).sum(axis=0)
