"""The map H from an account's loss driver B to its potential loss."""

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
SPAN = 13.0
_TOLERANCE = 1e-11
_NODES = 10


@dataclass(frozen=True)
class Driver:
    """The law of B given default, when B has correlation `rho` with the default driver.

    With `rho` = 0 it is the standard normal.
    """

    pd: float
    rho: float

    @property
    def edges(self) -> Array:
        """Panel edges that resolve the step in `tilt`."""
        if abs(self.rho) < 0.7:
            return np.empty(0)
        return step_edges(-ndtri(self.pd) / self.rho, complement(self.rho) / abs(self.rho))

    def tilt(self, b: Array) -> Array:
        """The density over the standard normal's: P(default | B = b) / PD."""
        return scaled_cdf(ndtri(self.pd) + self.rho * b, complement(self.rho)) / self.pd

    def tails(self, b: Array) -> tuple[Array, Array]:
        """P(B <= b) and P(B > b). Each is summed from its own end, to keep its small values."""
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
        """The largest b with P(B <= b) <= q."""
        if self.rho == 0:
            return ndtri(q)
        flat = q.ravel()

        def excess(b: Array, which: Array) -> Array:
            lower, upper = self.tails(b)
            return np.where(flat[which] < 0.5, lower - flat[which], 1 - flat[which] - upper)

        return crossing(excess, len(flat), -SPAN, SPAN).reshape(q.shape)


@dataclass(frozen=True)
class LossMap:
    """H = F^-1(K(b)), where F is the LGD distribution and K the cdf of `driver`.

    The naive transform takes the unconditional driver, and the corrected one that given default.
    """

    lgd: Any
    driver: Driver

    def exact(self, b: Array) -> Array:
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
        """H from its table."""
        table, least, most = self._table
        return np.clip(table(np.clip(b, -SPAN, SPAN)), least, most)

    @property
    def edges(self) -> Array:
        """Where the table's pieces meet. They crowd around H's kinks, jumps and steep stretches."""
        return self._table[0].x

    @cached_property
    def _table(self) -> tuple[Any, float, float]:
        """Polynomial pieces, halved until the last Legendre coefficients of each are negligible."""
        from scipy.interpolate import PPoly

        # The end points are sampled too: a jump could otherwise hide outside the outermost node.
        unit = np.concatenate([[0], legendre(_NODES)[0], [1]])
        to_legendre = np.linalg.inv(np.polynomial.legendre.legvander(2 * unit - 1, len(unit) - 1))
        start, width = np.arange(-SPAN, SPAN, 2.0), 2.0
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
