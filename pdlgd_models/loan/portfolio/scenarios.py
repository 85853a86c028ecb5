"""A portfolio's simulated losses: steps 1 to 4 of Hamerle, Knapp and Wildenauer (2007).

A scenario draws the factors, then each obligor's default given F, then the LGD of each defaulted
position given G. Its loss is the sum of LGD times exposure, as a share of the total exposure.
`risk.engine` supplies independent standard normals in seeded chunks and adds up the losses; the
classes here are its `Scenarios`, which turn those normals into defaults. In the long run, one more
normal picks the scenario's run of periods from the macro history. With segments, all their factors
are drawn together, and then each segment's defaults and LGDs under its own.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import counted
from ...data.periods.calendar import horizon
from ...numerics import Array
from ...numerics.chain import consecutive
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
from .limit import infinite_limit
from .surface import LossSurface

_CERTAIN = 1e3  # an index that no factor can offset
# A book of equal obligors is drawn in full up to the first size, or as far as the second allows.
_OBLIGORS, _DEFAULTS, _MOST_OBLIGORS = 50_000, 1000, 5_000_000


@dataclass(frozen=True)
class Window:
    """The periods that a loss covers. They start `ahead` of the last fitted one, or at any time."""

    periods: int = 1
    ahead: int | None = None

    def factors(self, fitted_model: FittedModel, normals: Array) -> Array:
        """Turn `n_normals` rows of standard normals into F and G (2, periods, segments, scenarios).

        A model without segments counts as having one.
        """
        if fitted_model.segmented:
            return fitted_model.segment_state(self.ahead).paths(normals)
        noise = np.swapaxes(normals.reshape(self.periods, 2, -1), 0, 1)
        first = fitted_model.factors_ahead(self.ahead)
        return fitted_model.factors.chain.paths(consecutive(self.periods), noise, first)[:, :, None]

    def n_normals(self, fitted_model: FittedModel) -> int:
        """Return how many standard normals give the factors of one scenario."""
        segments = fitted_model.designs.segments
        return 2 * self.periods * (1 + len(segments.all_labels) if segments else 1)

    def first_pds(self, fitted_model: FittedModel, book: Book) -> Array:
        """Return each position's PD (N,) in the first period."""

        def pds(model: FittedModel, loans: LinearPredictors) -> Array:
            model, loans = model.in_period(self.ahead, loans)
            return model.default_probability(loans.threshold)

        loans = book.predictors(fitted_model)
        return fitted_model.by_segment(pds, loans, with_state=self.ahead is not None)

    def words(self, fitted_model: FittedModel) -> str:
        """Describe the window, as in "one year, starting 2 periods ahead"."""
        length = horizon(fitted_model.designs.periods_per_year, self.periods)
        if self.ahead is None or fitted_model.evidence is None:
            return length
        return f"{length}, starting {counted(self.ahead, 'period')} ahead"


ANY_PERIOD = Window()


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
    scenarios: _Loans | _Thinned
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


def _of_counts(draws: ParameterDraws, book: Book, window: Window) -> "_Loans | _Thinned":
    """For rows that count obligors: draw all of a small book, and an even sample of a large one."""
    assert window.periods == 1
    loans, total = book.predictors(draws.estimate), max(1, round(book.ead.sum()))
    rate = max(float(book.shares @ window.first_pds(draws.estimate, book)), 1e-12)
    size = int(min(total, max(_OBLIGORS, _DEFAULTS / rate), _MOST_OBLIGORS))
    keys = [loans.location, loans.threshold]
    order = np.lexsort(keys if book.segment is None else [*keys, book.segment])
    chosen = order[np.searchsorted(np.cumsum(book.shares[order]), (np.arange(size) + 0.5) / size)]
    sample = Book(
        frame=pd.DataFrame(index=pd.RangeIndex(size)),
        ead=np.ones(size),
        obligor=np.arange(size),
        pd_exog=book.pd_exog[chosen],
        lgd_exog=book.lgd_exog[chosen],
        segment=taken(book.segment, chosen),
    )
    if size == total and (book.ead % 1 == 0).all():
        return _Loans(draws, sample, window)
    return _Thinned(draws, book, sample, window, math.sqrt(size / total))


class _Thinned:
    """`Scenarios` in which the loss is the book's mean, plus `scale` times a sample's deviation.

    Given the factors that has the right mean and variance, and the sample has so many defaults
    that little else matters. What each segment's mean adds is the loss of one further position.
    """

    def __init__(
        self, draws: ParameterDraws, book: Book, sample: Book, window: Window, scale: float
    ) -> None:
        self._draws, self._window, self._scale = draws, window, scale
        self._books = book, sample
        self._loans = _Loans(draws, sample, window)
        self._codes = [code for code, _ in book.by_segment()]
        self._first_surfaces = self._surfaces(0)  # at known parameters, they serve every chunk
        self.segment = None if sample.segment is None else np.append(sample.segment, self._codes)
        self.n_factors = self._loans.n_factors
        self.n_positions = self._loans.n_positions + len(self._codes)
        self.expected_defaults = self._loans.expected_defaults

    def draw(self, rng: np.random.Generator, factors: Array, chunk: int) -> Iterator[Defaults]:
        for scenario, position, loss in self._loans.draw(rng, factors, chunk):
            yield scenario, position, self._scale * loss
        draw, scenario = chunk % len(self._draws), np.arange(factors.shape[1])
        surfaces = self._surfaces(draw) if draw else self._first_surfaces
        paths = self._window.factors(self._draws.models[draw], factors)
        for place, (of_book, of_sample) in enumerate(surfaces):
            f, g = paths[:, 0, self._codes[place]]
            position = np.full(len(scenario), self._loans.n_positions + place)
            yield scenario, position, of_book(f, g) - self._scale * of_sample(f, g)

    def _surfaces(self, draw: int) -> list[list[LossSurface]]:
        """Return for each segment the surface of its part of the book, and of the sample."""
        draws, coarse, surfaces = self._draws, len(self._draws) > 1, []
        both = [(book, draws.predictors(draw, book.covariates)) for book in self._books]
        for code in self._codes:
            model, own = draws.models[draw].of_segment(code, with_state=False), []
            for book, loans in both:
                shares = (
                    book.shares if book.segment is None else book.shares * (book.segment == code)
                )
                own.append(LossSurface(model, loans, shares, coarse))
            surfaces.append(own)
        return surfaces
