"""A portfolio's simulated losses: steps 1 to 4 of Hamerle, Knapp and Wildenauer (2007).

A scenario draws the factors, then each obligor's default given F, then the LGD of each defaulted
position given G. Its loss is the sum of LGD times exposure, as a share of the total exposure.
`risk.engine` supplies independent standard normals in seeded chunks and adds up the losses; the
classes here are its `Scenarios`, which turn those normals into defaults. In the long run, one more
normal picks the scenario's run of periods from the macro history. With segments, all their factors
are drawn together, and then each segment's defaults and LGDs under its own.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...numerics import Array
from ...numerics.grouped import bounds_of
from ...risk.allocation import Segmentation
from ...risk.defaults import first_defaults
from ...risk.distribution import LossDistribution, simulated_distribution
from ...risk.engine import Defaults, Run
from ..core.draws import ParameterDraws
from ..core.fitted_model import Covariates, FittedModel, LinearPredictors
from ..core.panel import taken
from ..core.segments import groups_of
from ..core.workouts import WorkoutTimes
from .book import Book
from .economies import DrawnEconomies, Economies
from .infinite import EqualObligors
from .limit import infinite_limit
from .window import ANY_PERIOD, Window

_CERTAIN = 1e3  # an index that no factor can offset
# A book of equal obligors is drawn one by one below so many expected defaults, up to this size.
_FEW_DEFAULTS, _MOST_OBLIGORS = 10, 100_000


def simulate_book(
    fitted_model: FittedModel,
    book: Book,
    nsim: int,
    rng: np.random.Generator,
    *,
    window: Window = ANY_PERIOD,
    draws: ParameterDraws | None = None,
    n_jobs: int | None = None,
    importance: float | None = None,
    progress: bool = False,
) -> LossDistribution:
    """Simulate `nsim` scenarios. With `draws`, each chunk of them takes the next draw in turn."""
    loans = book.predictors(fitted_model)
    draws = draws or ParameterDraws.at_estimate(fitted_model)
    scenarios: _Loans | EqualObligors
    if book.obligor is None:
        scenarios = _of_counts(draws, book, window)
    else:
        scenarios = _Loans(draws, book, window)
    run = Run.plan(
        scenarios,
        nsim,
        rng=rng,
        n_jobs=n_jobs,
        importance=importance,
        progress=progress,
        variants=len(draws),
    )
    limit = None
    if window.periods == 1:
        limit = partial(infinite_limit, fitted_model, loans, book.shares, window.ahead)
    segmentation = None
    if scenarios.segment is not None:
        options = {"nsim": nsim, "seed": int(rng.integers(2**62)), "n_jobs": n_jobs}
        segmentation = _segmentation(draws, book, window, scenarios.segment, options)
    losses = simulated_distribution(run, book.frame, book.ead.sum(), limit, segmentation)
    losses.horizon, losses.economy = window.words(fitted_model), book.economy
    return losses


def _segmentation(
    draws: ParameterDraws, book: Book, window: Window, of_position: Array, options: dict[str, Any]
) -> Segmentation:
    """Describe the book's segments. `of_position` has the code of each position of its run."""
    segments = draws.estimate.designs.segments
    assert segments is not None and book.segment is not None
    groups = book.by_segment()
    codes = [code for code, _ in groups]
    return Segmentation(
        labels=pd.Index([segments.all_labels[code] for code in codes], name=segments.column),
        shares=np.bincount(book.segment, book.shares)[codes],
        of_position=np.searchsorted(codes, of_position),
        alone=partial(_alone, draws, book, window, groups, **options),
    )


def _alone(
    draws: ParameterDraws,
    book: Book,
    window: Window,
    groups: list[tuple[int, Array]],
    place: int,
    q: float,
    *,
    nsim: int,
    seed: int,
    n_jobs: int | None,
) -> LossDistribution:
    """Simulate one of the `groups` by itself, with the scenarios aimed at its own level q."""
    code, rows = groups[place]
    estimate, *models = (
        model.of_segment(code, with_state=window.ahead is not None)
        for model in (draws.estimate, *draws.models)
    )
    return simulate_book(
        estimate,
        replace(book.take(rows), segment=None),
        nsim,
        np.random.default_rng([seed, code]),
        window=window,
        draws=replace(draws, estimate=estimate, models=models),
        n_jobs=n_jobs,
        importance=q,
    )


class _Loans:
    """`Scenarios` for a book of positions, in which those of one obligor default together.

    `segment` has each position's code, or is None without segments.
    """

    def __init__(self, draws: ParameterDraws, book: Book, window: Window) -> None:
        assert book.obligor is not None
        self._draws, self._window, self._shares = draws, window, book.shares
        self._times = book.times or WorkoutTimes.unknown(len(book.ead))
        self._by_obligor = np.argsort(book.obligor, kind="stable")
        self._bounds = bounds_of(book.obligor, book.obligor.max() + 1)
        # The PD side has a row for each obligor, and the LGD side one for each position.
        one_each = self._by_obligor[self._bounds[:-1]]
        self._covariates = Covariates(book.pd_exog[one_each], book.lgd_exog)
        self._economies = (
            None if book.history is None else Economies.of(book, draws.estimate, window.periods)
        )
        self.segment = book.segment
        self._obligors = groups_of(taken(book.segment, one_each), len(one_each))
        self._n_normals = window.n_normals(draws.estimate)
        self.n_factors = self._n_normals + (book.history is not None)
        self.n_positions = len(book.ead)
        per_period = float(window.first_pds(draws.estimate, book).sum())
        # The factors' paths, and the record of who has defaulted, take memory too.
        self.expected_defaults = window.periods * per_period + 20 * (window.periods - 1)
        self.expected_defaults += self._n_normals - 2 * window.periods

    def draw(self, rng: np.random.Generator, factors: Array, chunk: int) -> Iterator[Defaults]:
        draw = chunk % len(self._draws)
        model, loans = self._draws.models[draw], self._draws.predictors(draw, self._covariates)
        paths = self._window.factors(model, factors[: self._n_normals])
        for code, obligors in self._obligors:
            own = model.of_segment(code, with_state=False)
            macro = self._economies.drawn(own, factors[-1]) if self._economies else None
            yield from self._defaults(rng, own, loans, obligors, paths[:, :, code], macro)

    def _defaults(
        self,
        rng: np.random.Generator,
        model: FittedModel,
        loans: LinearPredictors,
        obligors: Array,
        paths: Array,
        macro: DrawnEconomies | None,
    ) -> Iterator[Defaults]:
        """Yield the defaults of some `obligors`, who share F and G (2, periods, scenarios)."""
        probits = model.factors.over_idiosyncratic_sd(loans.threshold[obligors])
        probits = probits.clip(-_CERTAIN, _CERTAIN)

        # Obligors are sorted by their risk, and positions by obligor, so that those which default
        # together also lie together in memory.
        order = np.argsort(probits, kind="stable")
        first, counts = self._bounds[obligors[order]], np.diff(self._bounds)[obligors[order]]
        starts = np.cumsum(counts) - counts
        places = np.repeat(first - starts, counts) + np.arange(counts.sum())
        positions = self._by_obligor[places]
        location, shares = loans.location[positions], self._shares[positions]

        f, g = paths
        shifts, own_shifts = model.factors.pd_shift(f), None
        if macro is not None:
            shifts, own_shifts = macro.pd_shifts(shifts, positions[starts])
        for period, scenario, place in first_defaults(rng, shifts, probits[order], own_shifts):
            if len(order) < len(positions):  # from obligors to their positions
                held = counts[place]
                scenario = np.repeat(scenario, held)
                place = np.repeat(starts[place] - (np.cumsum(held) - held), held)
                place += np.arange(len(place))
            position = positions.take(place)
            time = model.draw_times(rng, self._times.take(position)) if model.workouts else None
            index = location.take(place)
            if macro is not None:
                index += macro.lgd_shifts(period, scenario, position)
            loss = model.draw_lgd(rng, index, g[period].take(scenario), time)
            loss *= shares.take(place)
            yield scenario, position, loss


def _of_counts(draws: ParameterDraws, book: Book, window: Window) -> _Loans | EqualObligors:
    """For rows that count obligors: draw each default if there are few, and else their total."""
    expected = window.periods * book.ead @ window.first_pds(draws.estimate, book)
    if expected >= _FEW_DEFAULTS or book.ead.sum() > _MOST_OBLIGORS or (book.ead % 1).any():
        return EqualObligors(draws, book.merged(), window)
    rows = np.repeat(np.arange(len(book.ead)), book.ead.astype(np.intp))
    each = replace(book.take(rows), ead=np.ones(len(rows)), obligor=np.arange(len(rows)))
    return _Loans(draws, each, window)
