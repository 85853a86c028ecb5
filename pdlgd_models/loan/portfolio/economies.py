"""The economy in each scenario of a long-run simulation: a run of periods from the macro history.

Shapes: M states of the economy, K kinds of loan, S scenarios, and H periods in the horizon.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from ...numerics import Array
from ..core.fitted_model import FittedModel
from ..core.macro_states import LoanHistory
from .book import Book


@dataclass(frozen=True)
class DrawnEconomies:
    """Each scenario's `state` (H, S) in each period, and what every state adds (M, K) to the probit
    given F and to the LGD's index, under one model.
    """

    history: LoanHistory
    state: Array
    on_probit: Array
    on_lgd: Array

    def pd_shifts(
        self, of_factor: Array, positions: Array
    ) -> tuple[Array, Callable[[int, Array, Array], Array] | None]:
        """Add the economy to the factor's shifts (H, S), for obligors who hold these `positions`.

        Return the `shifts` and the `own_shifts` of `first_defaults`.
        """
        kind = self.history.pd.kind[positions]

        def own_shifts(period: int, scenario: Array, obligor: Array) -> Array:
            state = self.state[period, scenario]
            return of_factor[period, scenario] + self.on_probit[state, kind[obligor]]

        largest = of_factor + self.on_probit.max(axis=1)[self.state]
        return largest, own_shifts if self.on_probit.shape[1] > 1 else None

    def lgd_shifts(self, period: int, scenario: Array, position: Array) -> Array:
        """Return what the economy adds to the LGD's index of these defaults."""
        return self.on_lgd[self.state[period, scenario], self.history.lgd.kind[position]]


@dataclass(frozen=True)
class Economies:
    """The equally likely `runs` (R, H) of states, from the mildest to the worst.

    In that order a standard normal can pick one, and importance sampling can aim at the worst.
    """

    history: LoanHistory
    runs: Array

    @classmethod
    def of(cls, book: Book, model: FittedModel, periods: int) -> Self:
        assert book.history is not None
        side, runs = book.history.pd, book.history.states.runs(periods)
        exposure = np.bincount(side.kind, book.shares, len(side.means))
        severity = (side.shifts(model.beta) @ exposure)[runs].sum(axis=1)
        return cls(book.history, runs[np.argsort(severity, kind="stable")])

    def drawn(self, model: FittedModel, normals: Array) -> DrawnEconomies:
        """Turn a standard normal for each scenario into its run."""
        run = np.minimum(ndtr(normals) * len(self.runs), len(self.runs) - 1).astype(np.intp)
        on_probit = model.factors.over_idiosyncratic_sd(self.history.pd.shifts(model.beta))
        on_lgd = self.history.lgd.shifts(model.alpha)
        return DrawnEconomies(self.history, self.runs[run].T, on_probit, on_lgd)
