"""How much each macro term adds to one scenario's loss, against another's.

The book is projected again with some terms following their own scenario, and the rest the other.
A term's part is what it adds when its turn comes, averaged over the orders in which the terms can
take their turns (Shapley, 1953). So the parts add up to the whole difference.

Shapes: F figures, as in `FIGURES`; K terms; and S scenarios.
"""

from dataclasses import replace
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._errors import quietly
from ...numerics import Array
from ..core.fitted_model import FittedModel
from .chunk import LOAN_FIGURES, Loans
from .covariates import MovingDesign
from .sample import BookSample

FIGURES = ["ecl", "ecl_12m", "ecl_lifetime"]
_PLACES = [LOAN_FIGURES.index(name) for name in FIGURES]
_MOST_FOR_ALL_ORDERS = 4  # terms; with more, only their own order and its reverse are taken
_SIDES = ("PD", "LGD", "Prepayment")
_GIVEN_PREPAYMENT = "Prepayment, as given"


class Term(NamedTuple):
    """A term's `name`, its `side`'s place in `_SIDES`, and its `columns` among those of that side
    that read macro variables. Prepayment that is given by scenario is a term with no columns.
    """

    name: str
    side: int
    columns: tuple[int, ...]


class Attribution:
    """The terms' parts in a book's `losses`, which are its figures by scenario.

    They are worked out on a `sample` of it, and only when they are first asked for.
    """

    def __init__(self, sample: BookSample, model: FittedModel, losses: pd.DataFrame) -> None:
        self._sample, self._model, self.losses = sample, model, losses
        self._terms = _terms_of(sample)
        self._by_base: dict[int, Array] = {}

    def against(self, base: int, figure: str) -> pd.DataFrame:
        """Return what each term adds to each scenario's `figure`, against that at `base`."""
        if base not in self._by_base:
            self._by_base[base] = self._parts(base)
        names = pd.Index([term.name for term in self._terms], name="term")
        parts = self._by_base[base][FIGURES.index(figure)]
        return pd.DataFrame(parts, names, self.losses.index, copy=True)

    def _parts(self, base: int) -> Array:
        """Return the parts (F, K, S)."""
        terms, whole = self._terms, self.losses[FIGURES].to_numpy().T
        parts = np.zeros((len(FIGURES), len(terms), len(self.losses)))
        if len(self.losses) == 1:
            return parts

        @cache
        def losses(own: frozenset[Term]) -> Array:
            """Return the losses (F, S) when only these terms follow their own scenario."""
            mixed = _with_base(self._sample, [term for term in terms if term not in own], base)
            with quietly():  # the projection itself has warned
                return mixed.totals(self._model)[_PLACES]

        orders = [tuple(terms), tuple(terms[::-1])]
        if len(terms) <= _MOST_FOR_ALL_ORDERS:
            orders = list(permutations(terms))
        for order in orders:
            for turn, term in enumerate(order):
                added = losses(frozenset(order[: turn + 1])) - losses(frozenset(order[:turn]))
                parts[:, terms.index(term)] += added / len(orders)
        parts *= (whole / np.maximum(losses(frozenset()), 1e-300))[:, base, None, None]
        parts[..., base] = 0
        # What the sample misses of the book's difference is shared in proportion to the parts.
        missed, sizes = whole - whole[:, [base]] - parts.sum(axis=1), np.abs(parts)
        return parts + missed[:, None] * sizes / np.maximum(
            sizes.sum(axis=1, keepdims=True), 1e-300
        )


def _terms_of(sample: BookSample) -> list[Term]:
    """List all that can differ between the scenarios."""
    terms = []
    for place, side in enumerate(sample.plan.designs):
        for name, columns in side.design.term_columns.items():
            if own := tuple(np.flatnonzero(np.isin(side.columns, columns)).tolist()):
                terms.append(Term(f"{_SIDES[place]}: {name}", place, own))
    if any(loans.contracts.prepayment.shape[1] > 1 for loans in sample.loans.values()):
        terms.append(Term(_GIVEN_PREPAYMENT, _SIDES.index("Prepayment"), ()))
    return terms


def _with_base(sample: BookSample, terms: list[Term], base: int) -> BookSample:
    """Return the sample with these terms following the scenario at `base` in every scenario."""
    plan, loans = sample.plan, sample.loans
    columns = [
        [place for term in terms if term.side == side for place in term.columns]
        for side in range(len(plan.designs))
    ]
    designs = [_following(*pair, base) for pair in zip(plan.designs, columns, strict=True)]
    long_run, prepayment = plan.long_run, plan.prepayment
    if long_run is not None:
        kept = [own.copy() for own in long_run.kept]
        for own, places in zip(kept, columns, strict=False):
            own[:, :, places] = own[:, [base]][:, :, places]
        long_run = long_run._replace(kept=kept)
    if prepayment is not None:
        prepayment = replace(prepayment, design=designs[-1])
    if any(not term.columns for term in terms):
        loans = {code: _with_prepayment_of(own, base) for code, own in loans.items()}
    plan = replace(plan, sides=designs[:2], long_run=long_run, prepayment=prepayment)
    return replace(sample, plan=plan, loans=loans)


def _following(side: MovingDesign, columns: list[int], base: int) -> MovingDesign:
    """Return the design with these macro `columns` taken from the scenario at `base`.

    A later stretch overwrites an earlier one's columns, so the base's are put last.
    """
    borrowed = [
        stretch._replace(columns=shared)
        for stretch in side.stretches[base]
        if len(shared := np.intersect1d(stretch.columns, columns).astype(np.intp))
    ]
    return replace(side, stretches=[[*own, *borrowed] for own in side.stretches])


def _with_prepayment_of(loans: Loans, base: int) -> Loans:
    shares = loans.contracts.prepayment[:, [base]]
    return loans._replace(contracts=replace(loans.contracts, prepayment=shares))
