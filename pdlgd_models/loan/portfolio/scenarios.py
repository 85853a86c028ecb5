"""A portfolio's simulated losses: steps 1 to 4 of Hamerle, Knapp and Wildenauer (2007).

A scenario draws the factors, then each obligor's default given F, then the LGD of each defaulted
position given G. Its loss is the sum of LGD times exposure, as a share of the total exposure.
`risk.engine` supplies independent standard normals in seeded chunks and adds up the losses; the
classes here are its `Scenarios`, which turn those normals into defaults. In the long run, one more
normal picks the scenario's run of periods from the macro history.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ..._errors import counted
from ...data.periods.calendar import horizon
from ...numerics import Array
from ...numerics.chain import consecutive
from ...numerics.grouped import bounds_of
from ...risk.defaults import first_defaults
from ...risk.distribution import LossDistribution, simulated_distribution
from ...risk.engine import Defaults, Run, Scenarios
from ..core.draws import ParameterDraws
from ..core.fitted_model import Covariates, FittedModel
from ..core.workouts import WorkoutTimes
from .book import Book
from .economies import Economies
from .limit import LossSurface, infinite_limit

_CERTAIN = 1e3  # an index that no factor can offset
# A book of equal obligors is drawn in full up to the first size, or as far as the second allows.
_OBLIGORS, _DEFAULTS, _MOST_OBLIGORS = 50_000, 1000, 5_000_000


@dataclass(frozen=True)
class Window:
    """The periods that a loss covers. They start `ahead` of the last fitted one, or at any time."""

    periods: int = 1
    ahead: int | None = None

    def factors(self, fitted_model: FittedModel, normals: Array) -> Array:
        """Turn standard normals (2 periods, scenarios) into F and G (2, periods, scenarios)."""
        noise = np.swapaxes(normals.reshape(self.periods, 2, -1), 0, 1)
        first = fitted_model.factors_ahead(self.ahead)
        return fitted_model.factors.chain.paths(consecutive(self.periods), noise, first)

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
    scenarios: Scenarios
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
        limit = partial(infinite_limit, *fitted_model.in_period(window.ahead, loans), book.shares)
    losses = simulated_distribution(run, book.frame, book.ead.sum(), limit)
    losses.horizon, losses.economy = window.words(fitted_model), book.economy
    return losses


class _Loans:
    """`Scenarios` for a book of positions, in which those of one obligor default together."""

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
        self.n_factors = 2 * window.periods + (book.history is not None)
        self.n_positions = len(book.ead)
        model, loans = draws.estimate.in_period(window.ahead, book.predictors(draws.estimate))
        per_period = float(model.default_probability(loans.threshold).sum())
        # Several periods' paths and their record of who has defaulted take memory too.
        self.expected_defaults = window.periods * per_period + 20 * (window.periods - 1)

    def draw(self, rng: np.random.Generator, factors: Array, chunk: int) -> Iterator[Defaults]:
        draw = chunk % len(self._draws)
        model, loans = self._draws.models[draw], self._draws.predictors(draw, self._covariates)
        probits = model.factors.over_idiosyncratic_sd(loans.threshold).clip(-_CERTAIN, _CERTAIN)

        # Obligors are sorted by their risk, and positions by obligor, so that those which default
        # together also lie together in memory.
        order = np.argsort(probits, kind="stable")
        first, counts = self._bounds[order], np.diff(self._bounds)[order]
        starts = np.cumsum(counts) - counts
        places = np.repeat(first - starts, counts) + np.arange(self.n_positions)
        positions = self._by_obligor[places]
        location, shares = loans.location[positions], self._shares[positions]

        f, g = self._window.factors(model, factors[: 2 * self._window.periods])
        shifts, own_shifts, macro = model.factors.pd_shift(f), None, None
        if self._economies is not None:
            macro = self._economies.drawn(model, factors[-1])
            shifts, own_shifts = macro.pd_shifts(shifts, positions[starts])
        for period, scenario, place in first_defaults(rng, shifts, probits[order], own_shifts):
            if len(order) < self.n_positions:  # from obligors to their positions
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


def _of_counts(draws: ParameterDraws, book: Book, window: Window) -> Scenarios:
    """For rows that count obligors: draw all of a small book, and an even sample of a large one."""
    assert window.periods == 1
    model, loans = draws.estimate.in_period(window.ahead, book.predictors(draws.estimate))
    total = max(1, round(book.ead.sum()))
    rate = max(float(book.shares @ model.default_probability(loans.threshold)), 1e-12)
    size = int(min(total, max(_OBLIGORS, _DEFAULTS / rate), _MOST_OBLIGORS))
    order = np.lexsort((loans.location, loans.threshold))
    chosen = order[np.searchsorted(np.cumsum(book.shares[order]), (np.arange(size) + 0.5) / size)]
    sample = Book(
        frame=pd.DataFrame(index=pd.RangeIndex(size)),
        ead=np.ones(size),
        obligor=np.arange(size),
        pd_exog=book.pd_exog[chosen],
        lgd_exog=book.lgd_exog[chosen],
    )
    if size == total and (book.ead % 1 == 0).all():
        return _Loans(draws, sample, window)
    return _Thinned(draws, book, sample, window, math.sqrt(size / total))


class _Thinned:
    """`Scenarios` in which the loss is the book's mean, plus `scale` times a sample's deviation.

    Given the factors that has the right mean and variance, and the sample has so many defaults
    that little else matters.
    """

    n_factors = 2

    def __init__(
        self, draws: ParameterDraws, book: Book, sample: Book, window: Window, scale: float
    ) -> None:
        self._draws, self._window, self._scale = draws, window, scale
        self._books = book, sample
        self._loans = _Loans(draws, sample, window)
        self._first_surfaces = self._surfaces(0)  # at known parameters, they serve every chunk
        self.n_positions = self._loans.n_positions
        self.expected_defaults = self._loans.expected_defaults

    def draw(self, rng: np.random.Generator, factors: Array, chunk: int) -> Iterator[Defaults]:
        for scenario, position, loss in self._loans.draw(rng, factors, chunk):
            yield scenario, position, self._scale * loss
        draw = chunk % len(self._draws)
        of_book, of_sample = self._surfaces(draw) if draw else self._first_surfaces
        (f,), (g,) = self._window.factors(self._draws.models[draw], factors)
        scenario = np.arange(len(f))
        yield scenario, np.zeros_like(scenario), of_book(f, g) - self._scale * of_sample(f, g)

    def _surfaces(self, draw: int) -> list[LossSurface]:
        draws, coarse = self._draws, len(self._draws) > 1
        return [
            LossSurface(
                draws.models[draw], draws.predictors(draw, book.covariates), book.shares, coarse
            )
            for book in self._books
        ]
