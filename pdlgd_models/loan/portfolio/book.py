"""A portfolio, read and checked."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, listing
from ..._notes import Note
from ...data.columns import check_frame, column, is_missing, require, rows_of
from ...data.portfolio import BY_EXPOSURE, BY_NUMBER, exposures
from ...numerics import Array
from ..core.economy import economy_in, economy_notes, joined_economy, long_run_words, over_history
from ..core.fitted_model import Covariates, FittedModel, LinearPredictors
from ..core.macro_states import LoanHistory, MacroStates
from ..core.new_rows import read_design, read_times
from ..core.panel import LossRows, taken
from ..core.segments import groups_of
from ..core.workouts import WorkoutTimes
from ..simulate.resampling import Population, donors_of

_PIECES = 100_000  # counted rows are split into about so many, each with covariates of its own


@dataclass(frozen=True)
class Book:
    """N positions, with their exposures and both design matrices.

    `obligor` (N,) numbers the rows that default together. It is None if a row stands for `ead`
    obligors of equal exposure, who default apart. `economy` says which state of it any macro terms
    are for. With a `history`, that is the long run. `segment` has the positions' codes, for a model
    with segments.
    """

    frame: pd.DataFrame
    ead: Array
    obligor: Array | None
    pd_exog: Array
    lgd_exog: Array
    times: WorkoutTimes | None = None
    history: LoanHistory | None = None
    segment: Array | None = None
    economy: str = ""

    @classmethod
    def read(
        cls,
        fitted_model: FittedModel,
        portfolio: Any,
        ead: Any,
        obligor: Hashable | None,
        states: MacroStates | None = None,
    ) -> Self:
        """Read a user's portfolio, in its own economy or for the long run over `states`.

        No exposure is ever dropped, so a missing covariate is an error.
        """
        given = check_frame(portfolio, "portfolio")
        frame, economy = joined_economy(fitted_model.designs, given, states)
        amounts = exposures(frame, ead)
        pd_exog, lgd_exog = (
            read_design(fitted_model, frame, "pd"),
            read_design(fitted_model, frame, "lgd"),
        )
        if (lacking := np.isnan(pd_exog.sum(axis=1) + lgd_exog.sum(axis=1))).any():
            gaps = [n for n in fitted_model.designs.columns if is_missing(column(frame, n)).any()]
            raise PDLGDError(
                f"The portfolio lacks {listing(gaps)} in {rows_of(frame, lacking, show=False)}. "
                "Fill it in; no exposure is dropped."
            )
        codes, segments = np.arange(len(frame)), fitted_model.designs.segments
        segment = segments.complete_codes_in(frame) if segments else None
        if obligor is not None:
            names = column(frame, obligor)
            codes = pd.factorize(names)[0]
            require(codes >= 0, names, "is missing", "Give each row its obligor.")
            first = np.unique(codes, return_index=True)[1]
            same = np.isclose(pd_exog, pd_exog[first[codes]], rtol=1e-12, atol=0).all(axis=1)
            require(
                same, names, "changes its PD covariates", "An obligor has one PD for all its bonds."
            )
            if segment is not None:
                remedy = "An obligor is in one segment with all its bonds."
                require(segment == segment[first[codes]], names, "changes its segment", remedy)

        loans = Covariates(pd_exog, lgd_exog, read_times(fitted_model, frame), segment=segment)
        if states is not None:
            loans = over_history(fitted_model, loans, states, frame)
        return cls(frame, amounts, codes, *loans, economy=economy)

    @classmethod
    def of_period(cls, population: Population, period: int, rng: np.random.Generator) -> Self:
        """Return everyone at risk in a fitted period, with equal exposures."""
        record = np.flatnonzero(population.period == period)
        piece, ead = _pieces(population, record, np.isnan(population.own_exog(record)))
        record = record[piece]
        return cls._of_records(population, record, ead, population.lgd_exog(record, rng))

    @classmethod
    def at_start(
        cls, population: Population, period: int, seen: LossRows, rng: np.random.Generator
    ) -> tuple[Self, Array]:
        """Return that book as it was known when the period began, and mark the LGD columns that are
        mostly borrowed.

        What is recorded only at default is copied from the latest of the LGDs `seen` by then.
        """
        record = np.flatnonzero(population.period == period)
        hidden = population.recorded_at_default(period)
        exog = np.where(hidden, np.nan, population.own_exog(record))
        unknown = np.isnan(exog)
        piece, ead = _pieces(population, record, unknown)
        record, exog = record[piece], exog[piece]
        if unknown.any():
            latest = np.full(len(record), len(seen.bounds) - 2)
            exog = donors_of(seen).filled(exog, latest, rng, taken(population.segment, record))
        return cls._of_records(population, record, ead, exog), unknown.mean(axis=0) > 0.5

    @classmethod
    def _of_records(
        cls, population: Population, record: Array, ead: Array, lgd_exog: Array
    ) -> Self:
        pd_exog = population.panel.pd.exog[population.records.row[record]]
        frame = pd.DataFrame(index=pd.RangeIndex(len(record)))
        return cls(frame, ead, None, pd_exog, lgd_exog, segment=taken(population.segment, record))

    @classmethod
    def latest(cls, population: Population) -> Self:
        """Return the last period's book. The fixed seed only spreads borrowed covariates."""
        return cls.of_period(population, population.panel.n_periods - 1, np.random.default_rng(0))

    def in_economy(
        self, fitted_model: FittedModel, period: object, states: MacroStates | None
    ) -> Self:
        """Return the book of a fitted `period` in that period's economy, or over `states`."""
        if states is not None:
            loans = over_history(fitted_model, self.covariates, states, None)
            return replace(
                self,
                pd_exog=loans.pd_exog,
                lgd_exog=loans.lgd_exog,
                history=loans.history,
                economy=long_run_words(states),
            )
        return replace(self, economy=economy_in(period)) if fitted_model.designs.macro else self

    @property
    def covariates(self) -> Covariates:
        return Covariates(self.pd_exog, self.lgd_exog, self.times, self.history, self.segment)

    def by_segment(self) -> list[tuple[int, Array]]:
        """Return each segment's code with its positions. A book without segments counts as one."""
        return groups_of(self.segment, len(self.ead))

    def take(self, rows: Array) -> Self:
        """Return the book of some of the positions."""
        obligor = None if self.obligor is None else pd.factorize(self.obligor[rows])[0]
        loans = self.covariates.take(rows)._asdict()
        return replace(
            self, frame=self.frame.iloc[rows], ead=self.ead[rows], obligor=obligor, **loans
        )

    def merged(self) -> Self:
        """Return a book of counted obligors with its identical rows made one."""
        assert self.obligor is None
        keys = [self.pd_exog, self.lgd_exog, *([] if self.segment is None else [self.segment])]
        _, first, kind = np.unique(
            np.column_stack(keys), axis=0, return_index=True, return_inverse=True
        )
        return replace(self.take(first), ead=np.bincount(kind.ravel(), self.ead))

    @property
    def notes(self) -> list[Note]:
        """A note on the `economy`, if the figures depend on one."""
        return economy_notes(self.economy, self.history is not None)

    @property
    def shares(self) -> Array:
        """Each position's share of the total exposure."""
        return self.ead / self.ead.sum()

    @property
    def weighting(self) -> str:
        return BY_NUMBER if self.obligor is None or (self.ead == 1).all() else BY_EXPOSURE

    def with_known_lgds(
        self, fitted_model: FittedModel, seen: LossRows, rng: np.random.Generator
    ) -> Self:
        """Return the book with each loan of a class that has no LGD among those `seen` given the
        covariates of one of them.
        """
        unknown = np.isnan(fitted_model.location(self.lgd_exog))
        if not unknown.any():
            return self
        exog, known = self.lgd_exog.copy(), seen.subset(seen.interior)
        exog[unknown] = rng.choice(
            known.covariates, unknown.sum(), p=known.weights / known.weights.sum()
        )
        return replace(self, lgd_exog=exog)

    def words(self, period: object) -> str:
        """Describe the book. `period` names the one that it was taken from, if it is
        no portfolio.
        """
        if self.obligor is None:
            return f"the obligors at risk in {period}, with equal exposures"
        return f"the portfolio of {len(self.ead):,} positions"

    def predictors(self, fitted_model: FittedModel) -> LinearPredictors:
        """Return the linear predictors. One that is not identified is an error, since no figure for
        a whole book can rest on it.
        """
        loans = fitted_model.predictors(self.covariates)
        for side, index in {"PD": loans.threshold, "LGD": loans.location}.items():
            if np.isnan(index).any():
                raise PDLGDError(
                    f"The {side} of a class in the portfolio is not identified. The fitted data "
                    f"held nothing like {rows_of(self.frame, np.isnan(index), show=False)}."
                )
        return loans


def _pieces(population: Population, record: Array, unknown: Array) -> tuple[Array, Array]:
    """Return the place in `record` of each row of a book, and its number of obligors.

    Where LGD covariates are `unknown`, counts are split, so that each piece can borrow its own.
    """
    at_risk = population.records.at_risk
    count = np.ones(len(record)) if at_risk is None else at_risk[record]
    pieces = np.ceil(count * min(1, _PIECES / count.sum())).astype(np.intp)
    pieces = pieces if unknown.any() else np.minimum(pieces, 1)
    return np.repeat(np.arange(len(record)), pieces), np.repeat(
        count / np.maximum(pieces, 1), pieces
    )
