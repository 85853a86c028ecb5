"""One side's log-likelihood in each period, as a function of its shift and its coefficients.

Move the coefficients by d from the fit's. Most of the effect is that of a shift, by the typical
row's index m_t'd. That part is kept in full, and what is left is expanded to second order:

    l_t(shift, d) = A_t(shift + m_t'd) + b_t'd + d'C_t d / 2.

A_t is the exact log-likelihood at the fit's coefficients, as a spline. It keeps the skew of a
period with few defaults. The form is exact for a term that varies only by period, and for normal
LGDs that are not censored. Otherwise its error is of third order in d.

Shapes: T periods, M shifts in each, B models, and p coefficients in the form of the core vector.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...numerics import Array
from ...numerics.splines import KNOTS, Splines
from ..core.families.conditional import ConditionalLikelihood, NodeTerms
from ..core.identification import column_sizes

_NO_INFORMATION = 1e-200
_LEVEL = 1e-9  # a slope


class Precision(NamedTuple):
    """Period t's log-likelihood holds ``weights[t] * log k``, for the coefficient k at `place`.

    A parabola suits that badly in a small sample, so it is kept as it is.
    """

    place: int
    weights: Array


@dataclass(frozen=True)
class Expansion:
    """The part of the summary that depends on the coefficients, about the fit's `coef` (p,).

    For a posterior, each period may have coefficients of its own. `coef` is then (T, p), and
    `shifts` and `remainder` take them as (T, B, p).
    """

    coef: Array
    typical: Array  # (T, p): m
    slopes: Array  # (T, p): b
    hessians: Array  # (T, p, p): C
    information: float  # on the shift, over all periods
    precision: Precision | None

    @classmethod
    def of(
        cls,
        likelihood: ConditionalLikelihood,
        coef: Array,
        shifts: Array,
        weights: Array,
        precision: Precision | None,
    ) -> Self:
        """Expand a likelihood, on average over the `shifts` (T, M) with their posterior `weights`.

        The typical row is the mean one, with each weighted by its information on the shift. So to
        first order, the rest of a move does not interact with the shift.
        """
        terms = accurate_terms(likelihood, coef, shifts, weights)
        gradient, cross = (
            (weights[..., None] * field).sum(axis=1) for field in (terms.gradient, terms.cross)
        )
        bend = cross[:, -1:]
        typical = cross[:, :-1] / np.where(np.abs(bend) > _NO_INFORMATION, bend, np.inf)
        slopes = gradient[:, :-1] - typical * gradient[:, -1:]
        hessians = terms.curvature(weights) - typical[:, None] * cross[:, :-1, None]
        return cls(coef, typical, slopes, hessians, float(np.abs(bend).sum()), precision)

    @property
    def is_flat(self) -> bool:
        """Whether each period's rows are all alike, so that the coefficients only shift them."""
        return bool((np.abs(np.diag(self.hessians.sum(axis=0))) < 1e-14 * self._units**2).all())

    def reaches(self, coef: Array) -> bool:
        """Return whether coefficients (p,) are near enough for the expansion to mean anything.

        They are if they move the rows' indexes apart by less than 1, in root mean square. Further
        out it need not have a maximum, unless it is concave.
        """
        if self._is_concave:
            return True
        sizes, axes = self._spread
        return bool(sizes @ ((coef - self.coef) @ axes) ** 2 <= self.information)

    @cached_property
    def _is_concave(self) -> bool:
        """Whether it is so in every period, however large a precision grows."""
        hessians = np.nan_to_num(self.hessians)
        if self.precision:
            place, weights = self.precision
            hessians[:, place, place] += weights / self.coef[place] ** 2
        return bool(
            (np.linalg.eigvalsh(hessians / np.outer(self._units, self._units)) < 1e-9).all()
        )

    @cached_property
    def _units(self) -> Array:
        """The root of about each coefficient's whole information (p,), for judging
        what is small.
        """
        of_shift = self.information * (self.typical**2).max(axis=0)
        return column_sizes(np.abs(self.hessians).sum(axis=0) + np.diag(of_shift))

    @cached_property
    def _spread(self) -> tuple[Array, Array]:
        """The sizes of the eigenvalues of the sum of C, and the directions that they go with."""
        total, units = np.nan_to_num(self.hessians.sum(axis=0)), self._units
        sizes, axes = np.linalg.eigh(total / np.outer(units, units))
        return np.abs(sizes), axes * units[:, None]

    def shifts(self, coef: Array) -> Array:
        """Return m'd (T, B), at the coefficients (B, p)."""
        if self.coef.ndim > 1:
            return np.einsum("tp,tbp->tb", self.typical, coef - self.coef[:, None])
        return self.typical @ (coef - self.coef).T

    def remainder(self, coef: Array) -> tuple[Array, Array]:
        """Return the terms beside A (T, B), and their gradients (T, B, p), at `coef` (B, p)."""
        move = coef - self.coef[..., None, :]
        turned = move @ self.hessians
        value = ((self.slopes[:, None] + turned / 2) * move).sum(axis=2)
        gradient = self.slopes[:, None] + turned
        if self.precision:
            place, weights = self.precision
            rise = move[:, place] / self.coef[place]
            value += np.outer(weights, np.log1p(rise) - rise + rise**2 / 2)
            gradient[..., place] += np.outer(weights, rise**2 / coef[:, place])
        return value, gradient

    def hessian(self, coef: Array, keep: Array) -> Array:
        """Return their Hessians (B, p, p), summed over the periods that `keep` (T, B) marks."""
        hessian = np.tensordot(keep.T, self.hessians, 1)
        if self.precision:
            place, weights = self.precision
            change = self.coef[place] ** -2 - coef[:, place] ** -2
            hessian[:, place, place] += (weights @ keep) * change
        return hessian


@dataclass(frozen=True)
class Curves:
    """The functions A_t. If they are `gaussian` they are parabolas, and hold at any shift."""

    splines: Splines
    gaussian: bool

    @classmethod
    def of(cls, likelihood: ConditionalLikelihood, coef: Array, centre: Array) -> Self:
        """Tabulate a likelihood around the shifts `centre` (T,), which the fit found."""
        shifts = centre[:, None] + KNOTS
        terms = accurate_terms(likelihood, coef, shifts, np.full(shifts.shape, 1 / len(KNOTS)))
        curvature = np.broadcast_to(terms.cross[..., -1], shifts.shape)
        splines = Splines.through(centre, terms.value, terms.gradient[..., -1], curvature)
        return cls(splines, likelihood.gaussian)

    def share_beyond(self, points: Array, weights: Array) -> Array:
        """Return each period's weight (T,) on `points` (T, M) at which its curve is a guess.

        Those lie beyond the knots. But a curve that has levelled out by then stays level, as that
        of a period with no defaults does.
        """
        if self.gaussian:
            return np.zeros(len(points))
        centre = self.splines.centre[:, None]
        _, slope, _ = self.splines(centre + KNOTS[[0, -1]])
        sloping = np.abs(slope) > _LEVEL
        below = (points < centre + KNOTS[0]) & sloping[:, :1]
        above = (points > centre + KNOTS[-1]) & sloping[:, 1:]
        return (weights * (below | above)).sum(axis=1)


def accurate_terms(
    likelihood: ConditionalLikelihood, coef: Array, shifts: Array, weights: Array
) -> NodeTerms:
    """Evaluate a likelihood at the `shifts` (T, M), until it confirms that it is accurate there."""
    likelihood.set_coef(coef)
    while True:
        terms = likelihood.at(shifts)
        if likelihood.confirm_accuracy(shifts, weights):
            return terms
