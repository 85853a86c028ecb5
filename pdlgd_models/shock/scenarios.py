"""Simulating the recovery-shock models on a finite portfolio with sectors.

Each sector has its own F and G, which are correlated with those of the other sectors. Defaults are
drawn given F. Each default then gets its x, eta and beta loss rate, and loses LR (1 + Upsilon r),
in the notation of `parameters`.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from pandas import DataFrame, Index, factorize
from scipy.special import ndtr, ndtri

from .._errors import PDLGDError, check_range
from ..data.columns import numbers, require
from ..data.portfolio import aligned
from ..numerics import Array
from ..numerics.normal import complement
from ..risk.defaults import draw_defaults, noise_given_default
from .parameters import ShockParameters


class Loans(NamedTuple):
    """A portfolio. Each array has shape (loans,), except for `sector_root`."""

    share: Array  # of the total exposure
    pd: Array
    lgd: Array  # the mean of the loss rate LR
    sector: Array  # numbered from 0
    sector_root: Array  # (sectors, sectors): a square root of their correlation matrix

    @classmethod
    def read(
        cls,
        frame: DataFrame,
        share: Array,
        *,
        pd: Any,
        lgd: Any,
        sector: Any,
        sectors: int,
        correlation: Any,
    ) -> Self:
        """Read `pd`, `lgd` and `sector`, each a column's name, one value, or one for each loan.

        If `sector` is None, the loans are dealt in turn to so many `sectors`, or to those that the
        `correlation` table names.
        """
        pds, lgds = _rates(frame, pd, "pd"), _rates(frame, lgd, "lgd")
        if sector is None:
            named = isinstance(correlation, DataFrame)
            labels = correlation.index if named else Index(range(sectors))
            codes = np.arange(len(frame)) % len(labels)
        else:
            names = aligned(frame, sector, "sector")
            codes, labels = factorize(names, sort=True)
            require(codes >= 0, names, "is missing", "Give each loan its sector.")
        return cls(share, pds, lgds, codes, _sector_root(correlation, labels))


class ShockScenarios:
    """A portfolio under a recovery shock, as the `Scenarios` of `risk.engine`."""

    def __init__(self, model: ShockParameters, loans: Loans) -> None:
        self._model = model
        self._loans = loans
        sectors = len(loans.sector_root)
        by_pd = np.argsort(loans.pd, kind="stable")
        self._members = [by_pd[loans.sector[by_pd] == code] for code in range(sectors)]
        self._thresholds = ndtri(loans.pd) / complement(model.r_a)
        self.n_factors = 2 * sectors
        self.n_positions = len(loans.pd)
        self.expected_defaults = float(loans.pd.sum())

    def draw(
        self, rng: np.random.Generator, factors: Array, chunk: int
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield batches of defaults, as their scenarios, their loans and their shares of loss.

        `factors` holds independent standard normals, with shape (2 * sectors, scenarios). The first
        half of its rows make the sectors' F, and the second half the rest of their G.
        """
        model, loans = self._model, self._loans
        root = loans.sector_root
        f, rest = np.einsum("st,ktn->ksn", root, factors.reshape(2, len(root), -1))
        g = model.recovery_factor(f, rest)
        shifts = model.r_a / complement(model.r_a) * f
        # Folpmers' shock needs each scenario's default frequency, so all defaults come first.
        batches = []
        counts = np.zeros(factors.shape[1])
        for sector, members in enumerate(self._members):
            order = np.argsort(shifts[sector], kind="stable")
            if len(members):
                for row, member in draw_defaults(
                    rng, shifts[sector, order], self._thresholds[members]
                ):
                    scenario = order[row]
                    batches.append((sector, scenario, members[member]))
                    np.add.at(counts, scenario, 1.0)
        for sector, scenario, loan in batches:
            if model.method == "folpmers":
                x = counts[scenario] / self.expected_defaults - 1
            else:
                x = noise_given_default(
                    rng, ndtr(shifts[sector, scenario] + self._thresholds[loan])
                )
            own = model.rho_e * x + complement(model.rho_e) * rng.standard_normal(len(loan))
            r = model.r_rr * g[sector, scenario] + complement(model.r_rr) * own
            lgd = loans.lgd[loan]
            if np.isfinite(model.certainty):
                lgd = rng.beta(*model.beta_shapes(lgd))
            lgd = lgd * (1 + model.shock * r)
            yield scenario, loan, (lgd.clip(0, 1) if model.clip else lgd) * loans.share[loan]


def _rates(frame: DataFrame, given: Any, name: str) -> Array:
    series = aligned(frame, given, name)
    rates = numbers(series)
    require((rates > 0) & (rates < 1), series, "is missing or outside (0, 1)", "Give a fraction.")
    return rates


def _sector_root(correlation: Any, labels: Index) -> Array:
    """Return the symmetric square root of the sectors' correlation matrix, in the order of
    `labels`.

    `correlation` is one number for all pairs, a matrix, or a DataFrame labelled by sector.
    """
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
