"""The map H from an account's loss driver B to its potential loss.

An account defaults when its driver A exceeds Phi^-1(1 - PD), and then loses H(B), where B is
standard normal with corr(A, B) = rho_a. For an LGD distribution L,

    H(b) = L^-1(K(b)).

The naive transform takes K = Phi, so that H(B) follows L over all accounts. The corrected one takes
for K the distribution of B given default, so that the LGDs that are observed follow L. Its density
is phi(b) P(default | B = b) / PD.

Source: Avusuglo (2020), "A Treatise of PD-LGD Correlation Modelling", PhD thesis.
"""

import threading
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..numerics import Array
from ..numerics.normal import complement, density, scaled_cdf
from ..numerics.quadrature import legendre, panels, step_edges
from ..numerics.roots import crossing

_FILTERS = threading.RLock()  # catch_warnings is not safe in threads
SPAN = 13.0  # H is tabulated for |b| up to this, and is taken as constant beyond
_TOLERANCE = 1e-11
_NODES = 10


@dataclass(frozen=True)
class LossDriver:
    """The distribution K of the loss driver B given default, where corr(A, B) is `rho`.

    With `rho` = 0 it is the standard normal. Each method works elementwise, on any shape.
    """

    pd: float
    rho: float

    @property
    def edges(self) -> Array:
        """Points at which to split a quadrature over B, so that it resolves the step in `tilt`."""
        if abs(self.rho) < 0.7:
            return np.empty(0)
        return step_edges(-ndtri(self.pd) / self.rho, complement(self.rho) / abs(self.rho))

    def tilt(self, b: Array) -> Array:
        """Return K's density over the standard normal's, which is P(default | B = b) / PD."""
        return scaled_cdf(ndtri(self.pd) + self.rho * b, complement(self.rho)) / self.pd

    def tails(self, b: Array) -> tuple[Array, Array]:
        """Return P(B <= b) and P(B > b), each summed from its own end to keep small values."""
        if self.rho == 0:
            return ndtr(b), ndtr(-b)
        points = np.concatenate([b.ravel(), np.linspace(-SPAN - 2, SPAN + 2, 121), self.edges])
        edges, position = np.unique(points.clip(-SPAN - 2, SPAN + 2), return_inverse=True)
        nodes, weights = panels(edges, 6)
        mass = (weights * density(nodes) * self.tilt(nodes)).reshape(-1, 6).sum(axis=1)
        mass /= mass.sum()
        at = position[: b.size].reshape(b.shape)
        return np.append(0, np.cumsum(mass))[at], np.append(np.cumsum(mass[::-1])[::-1], 0)[at]

    def quantile(self, q: Array) -> Array:
        """Return the largest b with P(B <= b) <= q."""
        if self.rho == 0:
            return ndtri(q)
        flat = q.ravel()

        def excess(b: Array, which: Array) -> Array:
            lower, upper = self.tails(b)
            return np.where(flat[which] < 0.5, lower - flat[which], 1 - flat[which] - upper)

        return crossing(excess, len(flat), -SPAN, SPAN).reshape(q.shape)


@dataclass(frozen=True)
class LossMap:
    """The function H(b) = L^-1(K(b)), where L is `lgd` and K is `driver`.

    L^-1 is slow for most distributions, so a call reads H from a table of polynomial pieces.
    """

    lgd: Any
    driver: LossDriver

    def exact(self, b: Array) -> Array:
        """Return H(b) without the table, in the shape of `b`."""
        lower, upper = self.driver.tails(b)
        loss = np.empty(b.shape)
        for inverse, tail, half in (
            (self.lgd.ppf, lower, lower <= 0.5),
            (self.lgd.isf, upper, lower > 0.5),
        ):
            with _FILTERS, warnings.catch_warnings():
                # SciPy warns in the cases that are mended below.
                warnings.simplefilter("ignore", RuntimeWarning)
                values = np.array(inverse(np.maximum(tail[half], 1e-100)), dtype=float)
                if (lost := ~np.isfinite(values)).any():
                    values[lost] = inverse(np.maximum(tail[half][lost], 1e-15))
            loss[half] = values
        return loss

    def __call__(self, b: Array) -> Array:
        """Return H(b) from the table, in the shape of `b`."""
        table, least, most = self._table
        return np.clip(table(np.clip(b, -SPAN, SPAN)), least, most)

    @property
    def edges(self) -> Array:
        """The points at which the table's pieces meet. They crowd where H is not smooth."""
        table, _, _ = self._table
        return table.x

    @cached_property
    def _table(self) -> tuple[Any, float, float]:
        """H as a piecewise polynomial, with its least and its greatest value.

        Each piece is halved until its last two Legendre coefficients are negligible, given how
        seldom B falls there.
        """
        from scipy.interpolate import PPoly

        # The end points are sampled too: a jump could otherwise hide outside the outermost node.
        unit = np.concatenate([[0], legendre(_NODES)[0], [1]])
        to_legendre = np.linalg.inv(np.polynomial.legendre.legvander(2 * unit - 1, len(unit) - 1))
        width = 2.0
        start = np.arange(-SPAN, SPAN, width)
        starts, widths, samples = [], [], []
        while len(start):
            values = self.exact(start[:, None] + width * unit)
            error = np.abs(values @ to_legendre[-2:].T).sum(axis=1)
            relevance = np.exp(-((start + width / 2) ** 2) / 4)
            done = (error * relevance * width < _TOLERANCE) | (len(start) > 2000)
            starts.append(start[done])
            widths.append(np.full(done.sum(), width))
            samples.append(values[done])
            width /= 2
            start = np.concatenate([start[~done], start[~done] + width])
        order = np.argsort(np.concatenate(starts))
        start, size, values = (np.concatenate(part)[order] for part in (starts, widths, samples))
        powers = np.linalg.solve(np.vander(unit), (values - values[:, :1]).T)
        powers[-1] = values[:, 0]
        scaled = powers / size ** np.arange(len(unit))[::-1, None]
        return PPoly(scaled, np.append(start, SPAN)), values.min(), values.max()
