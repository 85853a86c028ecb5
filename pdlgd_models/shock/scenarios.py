"""The recovery-shock models on a finite portfolio with sectors."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from pandas import DataFrame, Index, factorize
from scipy.special import ndtr, ndtri

from .._errors import PDLGDError, check_range
from ..data.columns import numbers, require
from ..data.portfolio import aligned
from ..numerics import Array
from ..numerics.normal import complement
from ..risk.defaults import draw_defaults, noise_given_default

if TYPE_CHECKING:
    from .model import RecoveryShockModel


def sector_root(correlation: Any, labels: Index) -> Array:
    """A square root of the sectors' correlation matrix."""
    if isinstance(correlation, DataFrame):
        if absent := [label for label in labels if label not in correlation.index]:
            raise PDLGDError(f"sector_correlation has no sector {absent[0]!r}.")
        correlation = correlation.loc[labels, labels]
    if np.ndim(correlation) == 0:
        matrix = np.full(
            (len(labels), len(labels)), check_range("sector_correlation", correlation, -1, 1)
        )
        np.fill_diagonal(matrix, 1)
    else:
        matrix = np.asarray(correlation, dtype=float)
    if matrix.shape != (len(labels), len(labels)):
        raise PDLGDError(f"sector_correlation has shape {matrix.shape} for {len(labels)} sectors.")
    sizes, axes = np.linalg.eigh(np.nan_to_num(matrix))
    if not (np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1) and sizes[0] > -1e-9):
        raise PDLGDError(
            "sector_correlation must be symmetric and positive semidefinite, with 1 on its "
            "diagonal."
        )
    return (axes * np.sqrt(sizes.clip(0))) @ axes.T


class ShockScenarios:
    def __init__(
        self,
        model: "RecoveryShockModel",
        frame: DataFrame,
        shares: Array,
        pd: Any,
        lgd: Any,
        sector: Any,
    ) -> None:
        self._model, self._shares = model, shares
        self._pd = _rates(frame, model.pd if pd is None else pd, "pd")
        self._lgd = _rates(frame, model.lgd if lgd is None else lgd, "lgd")
        if sector is None:
            matrix = model.sector_correlation
            labels = matrix.index if isinstance(matrix, DataFrame) else Index(range(model.sectors))
            codes = np.arange(len(frame)) % len(labels)
        else:
            names = aligned(frame, sector, "sector")
            codes, labels = factorize(names, sort=True)
            require(codes >= 0, names, "is missing", "Give each loan its sector.")
        self._root = sector_root(model.sector_correlation, labels)
        by_pd = np.argsort(self._pd, kind="stable")
        self._members = [by_pd[codes[by_pd] == code] for code in range(len(labels))]
        self._thresholds = ndtri(self._pd) / complement(model.r_a)
        self.n_factors, self.n_positions = 2 * len(labels), len(frame)
        self.expected_defaults = float(self._pd.sum())

    def draw(
        self, rng: np.random.Generator, factors: Array, chunk: int
    ) -> Iterator[tuple[Array, Array, Array]]:
        model = self._model
        f, rest = np.einsum("st,ktn->ksn", self._root, factors.reshape(2, len(self._root), -1))
        g = model.factor_correlation * f + complement(model.factor_correlation) * rest
        shifts = model.r_a / complement(model.r_a) * f
        # Folpmers' shock needs each scenario's default frequency, so all defaults come first.
        tiles, counts = [], np.zeros(factors.shape[1])
        for sector, members in enumerate(self._members):
            order = np.argsort(shifts[sector], kind="stable")
            if len(members):
                for row, member in draw_defaults(
                    rng, shifts[sector, order], self._thresholds[members]
                ):
                    tiles.append((sector, order[row], members[member]))
                    np.add.at(counts, tiles[-1][1], 1.0)
        for sector, scenario, loan in tiles:
            if model.method == "folpmers":
                link = counts[scenario] / self.expected_defaults - 1
            else:
                link = noise_given_default(
                    rng, ndtr(shifts[sector, scenario] + self._thresholds[loan])
                )
            own = model.rho_e * link + complement(model.rho_e) * rng.standard_normal(len(loan))
            lgd = self._lgd[loan]
            if np.isfinite(model.certainty):
                lgd = rng.beta(lgd * model.certainty, (1 - lgd) * model.certainty)
            lgd = lgd * (
                1 + model.shock * (model.r_rr * g[sector, scenario] + complement(model.r_rr) * own)
            )
            yield scenario, loan, (lgd.clip(0, 1) if model.clip else lgd) * self._shares[loan]


def _rates(frame: DataFrame, given: Any, name: str) -> Array:
    series = aligned(frame, given, name)
    rates = numbers(series)
    require((rates > 0) & (rates < 1), series, "is missing or outside (0, 1)", "Give a fraction.")
    return rates
