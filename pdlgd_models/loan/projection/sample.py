"""Some loans that stand for a book, wherever it must be projected again many times.

They give the ratio in which a figure moves, and that ratio is applied to the whole book's.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...numerics import Array
from ...numerics.hermite import Expansion
from ..core.fitted_model import FittedModel
from .chunk import LOAN_FIGURES, Chunk, Loans, Plan
from .integral import PathIntegral
from .request import Inputs

_SAMPLED = 1000


@dataclass(frozen=True)
class BookSample:
    """The `loans` by their segment's code, each with the exposure of all those that it stands for,
    and the number of those as its `counts`; and all else that it takes to project them.
    """

    plan: Plan
    loans: dict[int, Loans]
    counts: dict[int, Array]
    ahead: int
    expansion: Expansion

    @classmethod
    def by_loss(cls, inputs: Inputs, by_loan: Array, expansion: Expansion) -> Self:
        """Take loans at even steps through the book's loss."""
        size = _shares(by_loan, "ecl_lifetime", "ecl") + 1e-3 / by_loan.shape[-1]
        return cls._at_even_steps(inputs, size, _SAMPLED, expansion)

    @classmethod
    def for_outcomes(cls, inputs: Inputs, by_loan: Array, expansion: Expansion, most: int) -> Self:
        """Take loans that stand for the numbers of defaults and prepayments as well as the loss."""
        size = 2 * _shares(by_loan, "ecl_lifetime", "pd_lifetime") + 1 / by_loan.shape[-1]
        return cls._at_even_steps(inputs, size, most, expansion)

    @classmethod
    def _at_even_steps(cls, inputs: Inputs, size: Array, most: int, expansion: Expansion) -> Self:
        """Take up to so many loans, each with a chance in proportion to its `size` (N,)."""
        order = inputs.longest_first
        chosen, stands_for, size = order, np.ones(len(order)), size[order]
        if len(order) > most:
            marks = (np.arange(most) + 0.5) / most * size.sum()
            places, hits = np.unique(np.searchsorted(size.cumsum(), marks), return_counts=True)
            chosen, stands_for = order[places], hits * size.sum() / (most * size[places])
        loans, counts = {}, {}
        for code, rows in inputs.by_segment(chosen):
            own, counts[code] = inputs.loans(chosen[rows]), stands_for[rows]
            contracts = replace(own.contracts, ead=own.contracts.ead * counts[code])
            loans[code] = own._replace(contracts=contracts)
        return cls(inputs.plan, loans, counts, inputs.outlook.ahead, expansion)

    def chunks(self) -> dict[int, Chunk]:
        return {code: Chunk(self.plan, loans) for code, loans in self.loans.items()}

    def totals(self, model: FittedModel) -> Array:
        """Return the sums (figures, scenarios) of `LOAN_FIGURES` over the loans."""
        sums = []
        for code, chunk in self.chunks().items():
            integral = PathIntegral(model.of_segment(code), self.ahead)
            figures = chunk.figures(integral, self.expansion, chunk.checked_indexes(model))
            sums.append(figures.by_loan.sum(axis=2))
        return np.sum(sums, axis=0)


def _shares(by_loan: Array, *names: str) -> Array:
    """Return each loan's mean share (N,) of these figures, over all the scenarios."""
    figures = by_loan[[LOAN_FIGURES.index(name) for name in names]].sum(axis=1)
    return (figures / np.maximum(figures.sum(axis=1, keepdims=True), 1e-300)).mean(axis=0)
