"""A portfolio's simulated losses: steps 1 to 4 of Hamerle, Knapp and Wildenauer."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ..._errors import counted
from ...data.periods.calendar import horizon
from ...numerics import Array
from ...numerics.chain import consecutive
from ...numerics.grouped import bounds_of
from ...numerics.normal import complement
from ...risk.defaults import first_defaults
from ...risk.distribution import LossDistribution, simulated_distribution
from ...risk.engine import Run, Scenarios
from ..core.fitted_model import FittedModel, LinearPredictors
from ..core.workouts import WorkoutTimes
from .book import Book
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
        """F and G by period and scenario, from two rows of standard normals for each period."""
        noise = np.swapaxes(normals.reshape(self.periods, 2, -1), 0, 1)
        return fitted_model.chain.paths(
            consecutive(self.periods), noise, fitted_model.outlook(self.ahead)
        )

    def words(self, fitted_model: FittedModel) -> str:
        length = horizon(fitted_model.designs.periods_per_year, self.periods)
        if self.ahead is None or fitted_model.history is None:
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
    draws: Sequence[FittedModel] = (),
    n_jobs: int | None = None,
    importance: float | None = None,
    progress: bool = False,
) -> LossDistribution:
    """With `draws`, each chunk of scenarios has a law of its own."""
    loans = book.scores(fitted_model)
    model: Scenarios
    if book.obligor is None:
        model = _of_counts(fitted_model, book, window)
    else:
        model = _Loans(fitted_model, book, window, draws)
    run = Run.plan(
        model,
        nsim,
        rng=rng,
        n_jobs=n_jobs,
        importance=importance,
        progress=progress,
        variants=max(1, len(draws)),
    )
    limit = partial(infinite_limit, *fitted_model.in_period(window.ahead, loans), book.shares)
    exposure = book.ead.sum()
    losses = simulated_distribution(
        run, book.frame, exposure, limit if window.periods == 1 else None
    )
    losses.horizon = window.words(fitted_model)
    return losses


class _Loans:
    def __init__(
        self,
        fitted_model: FittedModel,
        book: Book,
        window: Window,
        draws: Sequence[FittedModel] = (),
    ) -> None:
        assert book.obligor is not None
        self._laws, self._window, self.n_factors = (
            [*draws, fitted_model],
            window,
            2 * window.periods,
        )
        self._shares, self._lgd_exog = book.shares, book.lgd_exog
        self._times = book.times or WorkoutTimes.unknown(len(book.ead))
        self._bonds = np.argsort(book.obligor, kind="stable")
        self._bounds = bounds_of(book.obligor, book.obligor.max() + 1)
        self._pd_exog = book.pd_exog[self._bonds[self._bounds[:-1]]]
        self.n_positions = len(book.ead)
        law, loans = fitted_model.in_period(window.ahead, book.scores(fitted_model))
        # Several periods' paths and their record of who has defaulted take memory too.
        self.expected_defaults = window.periods * float(
            law.default_probability(loans.threshold).sum()
        )
        self.expected_defaults += 20 * (window.periods - 1)

    def draw(
        self, rng: np.random.Generator, factors: Array, chunk: int
    ) -> Iterator[tuple[Array, Array, Array]]:
        which = chunk % max(1, len(self._laws) - 1)
        law, (threshold, location) = self._laws[which], self._scores(which).indexes
        root = complement(law.w)
        thresholds = np.clip(threshold / root, -_CERTAIN, _CERTAIN)
        order = np.argsort(thresholds, kind="stable")
        first, counts = self._bounds[order], np.diff(self._bounds)[order]
        # In the obligors' order, a tile's positions lie together in memory.
        starts = np.cumsum(counts) - counts
        bonds = self._bonds[np.repeat(first - starts, counts) + np.arange(self.n_positions)]
        location, shares = location[bonds], self._shares[bonds]
        f, g = self._window.factors(law, factors)
        cycle = law.b1 * g
        for period, scenario, place in first_defaults(rng, law.w / root * f, thresholds[order]):
            if len(order) < self.n_positions:  # from obligors to their bonds
                held = counts[place]
                scenario = np.repeat(scenario, held)
                place = np.repeat(starts[place] - (np.cumsum(held) - held), held)
                place += np.arange(len(place))
            index, bond = location.take(place), bonds.take(place)
            index += cycle[period].take(scenario)
            time = law.draw_times(rng, self._times.take(bond)) if law.workouts else None
            loss = law.draw_lgd(rng, index, time)
            loss *= shares.take(place)
            yield scenario, bond, loss

    def _scores(self, place: int) -> LinearPredictors:
        """A class that a replicate lacks takes the next one's value, or else the fit's."""
        scores = self._laws[place].score(self._pd_exog, self._lgd_exog)
        for law in self._laws[place + 1 :]:
            if not any(np.isnan(index).any() for index in scores.indexes):
                break
            others = law.score(self._pd_exog, self._lgd_exog)
            for index, later in zip(scores.indexes, others.indexes, strict=True):
                np.copyto(index, later, where=np.isnan(index))
        return scores


def _of_counts(fitted_model: FittedModel, book: Book, window: Window) -> Scenarios:
    """Every obligor of a small book; of a large one an even sample, with its noise scaled down."""
    assert window.periods == 1
    law, loans = fitted_model.in_period(window.ahead, book.scores(fitted_model))
    total = max(1, round(book.ead.sum()))
    rate = max(float(book.shares @ law.default_probability(loans.threshold)), 1e-12)
    size = int(min(total, max(_OBLIGORS, _DEFAULTS / rate), _MOST_OBLIGORS))
    order = np.lexsort(loans.indexes[::-1])
    chosen = order[np.searchsorted(np.cumsum(book.shares[order]), (np.arange(size) + 0.5) / size)]
    sample = Book(
        pd.DataFrame(index=pd.RangeIndex(size)),
        np.ones(size),
        np.arange(size),
        book.pd_exog[chosen],
        book.lgd_exog[chosen],
    )
    if size == total and (book.ead % 1 == 0).all():
        return _Loans(fitted_model, sample, window)
    return _Thinned(fitted_model, book, sample, window, math.sqrt(size / total))


class _Thinned:
    """The whole book's mean loss given the factors, plus `scale` times a sample's deviation.

    Given the factors that has the right mean and variance, and the sample has so many defaults
    that little else matters.
    """

    n_factors = 2

    def __init__(
        self, fitted_model: FittedModel, book: Book, sample: Book, window: Window, scale: float
    ) -> None:
        self._fitted_model, self._window, self._scale = fitted_model, window, scale
        self._loans = _Loans(fitted_model, sample, window)
        self._means = [
            LossSurface(fitted_model, b.scores(fitted_model), b.shares) for b in (book, sample)
        ]
        self.n_positions = self._loans.n_positions
        self.expected_defaults = self._loans.expected_defaults

    def draw(
        self, rng: np.random.Generator, factors: Array, chunk: int
    ) -> Iterator[tuple[Array, Array, Array]]:
        for scenario, position, loss in self._loans.draw(rng, factors, chunk):
            yield scenario, position, self._scale * loss
        (f,), (g,) = self._window.factors(self._fitted_model, factors)
        whole, part = (mean(f, g) for mean in self._means)
        scenario = np.arange(len(whole))
        yield scenario, np.zeros_like(scenario), whole - self._scale * part
