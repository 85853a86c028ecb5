"""An infinitely fine portfolio's loss along a path of the factors, over one period or several.

A loan defaults at most once, and is not replaced. So with exposure shares e_i the loss is

    L = sum_i e_i sum_t PD_i(F_t) E[LGD_i | G_t] prod_{s < t} (1 - PD_i(F_s)).

Survival makes it depend on each loan's PD, so it is no function of two numbers as in `surface`.
Loans of nearly equal PD are merged, which leaves a few dozen terms. A large book of equal
obligors is this loss, plus the noise of a finite number of defaults.

Shapes: H periods, S scenarios, K levels of the PD, and J shifts of the LGD's index.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr

from ...numerics import Array
from ...numerics.grouped import blocks
from ...risk.accuracy import simulate_enough
from ...risk.defaults import draw_counts
from ...risk.distribution import LossDistribution, simulated_distribution
from ...risk.engine import Defaults, Run
from ...risk.horizon import run_off_share
from ..core.draws import ParameterDraws
from ..core.fitted_model import FittedModel, LinearPredictors
from .book import Book
from .economies import Economies
from .mean_lgd import draw_mean_lgd, lgd_dispersion
from .surface import index_step, lgd_curves
from .window import Window

_BIN = 0.025  # of the PD's threshold, which moves a loss by under 0.1% of itself
_LEVEL_STEP = 0.15  # of the probit given F, at which cubic interpolation errs no more than that
_SAFEST = -12.0  # a threshold whose PD is negligible, whatever the factor
_REACH = 8.0  # of the LGD factor, in standard deviations
_MOST_SHIFTS = 2500
_BLOCK = 2**15  # scenarios times levels, which stay in the processor's cache
_COST = 20  # of one period of a scenario, in simulated defaults
_ERROR = 0.01  # in systematic capital, which a report needs for each of sixteen fits
_SEED = 0  # the scenarios serve as a quadrature rule, which must not change from run to run


class Outcome(NamedTuple):
    """Sums over the loans (S,), given the factors, with each loan weighted by its share.

    They are of its expected `loss`, its chance of `default`, and the square of that chance.
    """

    loss: Array
    default: Array
    squared: Array


class PathLoss:
    """L for loans that share their factors. Macro terms shift the LGD's index by up to `reach`."""

    def __init__(
        self, model: FittedModel, loans: LinearPredictors, shares: Array, reach: float = 0.0
    ) -> None:
        self._factors = model.factors
        reach += _REACH * self._factors.shift_sds[1]
        step = max(2 * index_step(model.family), 2 * reach / _MOST_SHIFTS)
        each_way = math.ceil(reach / step) + 1
        self._shifts: Array = step * np.arange(-each_way, each_way + 1)
        exposed = np.flatnonzero((loans.threshold > -np.inf) & (shares > 0))
        self._probits: Array = np.empty(0)
        self._exposure: Array = np.empty(0)
        self._lost: Array = np.empty((len(self._shifts), 0))
        if not len(exposed):
            return
        loans, shares = loans.take(exposed).floored(), shares[exposed]
        thresholds, row, in_row = _spread(np.maximum(loans.threshold, _SAFEST), _BIN)
        locations, column, in_column = _spread(loans.location, step)
        exposure = np.bincount(row.ravel(), (in_row * shares).ravel(), len(thresholds))
        used = exposure > 0
        cell = (row[:, None] * len(locations) + column).ravel()
        in_cell = in_row[:, None] * in_column * shares

        # Locations and shifts have one step, so each of their sums is a point of `eta`.
        eta = locations[0] + self._shifts[0] + step * np.arange(len(locations) + 2 * each_way)
        lost = np.zeros((used.sum(), len(self._shifts)))
        for weights, means in lgd_curves(model, loans, eta):
            held = np.bincount(cell, (in_cell * weights).ravel(), len(thresholds) * len(locations))
            by_location = sliding_window_view(means, len(self._shifts)).copy()
            lost += held.reshape(len(thresholds), -1)[used] @ by_location
        probits = self._factors.over_idiosyncratic_sd(thresholds[used])
        self._probits, onto = _fewer_levels(probits)
        # For each shift and each level (J, K), its loans' exposure times their LGD.
        self._exposure, self._lost = onto @ exposure[used], (onto @ lost).T.copy()

    def __call__(self, paths: Array) -> Array:
        """Return L (S,) given F and G (2, H, S)."""
        return self.outcome(paths).loss

    def outcome(
        self, paths: Array, on_probit: Array | float = 0.0, on_lgd: Array | float = 0.0
    ) -> Outcome:
        """Follow the loans along F and G (2, H, S), with what macro terms add (H, S) to a side."""
        f, g = paths
        pd_shifts = self._factors.pd_shift(f) + on_probit
        last = len(self._shifts) - 1
        places = np.interp(self._factors.lgd_shift(g) + on_lgd, self._shifts, np.arange(last + 1))
        below = np.minimum(places.astype(np.intp), last - 1)
        loss, default, squared = np.zeros((3, f.shape[1]))
        for rows in blocks(len(loss), _BLOCK // max(len(self._probits), 1)):
            fallen = np.zeros((rows.stop - rows.start, len(self._probits)))
            for period, shift in enumerate(pd_shifts[:, rows]):
                chance = (1 - fallen) * ndtr(shift[:, None] + self._probits)
                fallen += chance
                left = below[period, rows]
                low, high = (np.einsum("sk,sk->s", chance, self._lost[left + j]) for j in (0, 1))
                loss[rows] += low + (places[period, rows] - left) * (high - low)
            default[rows], squared[rows] = fallen @ self._exposure, fallen**2 @ self._exposure
        return Outcome(*np.maximum([loss, default, squared], 0))  # a level's weight can be below 0


def _fewer_levels(probits: Array) -> tuple[Array, Array]:
    """Return K levels, and the matrix (K, N) that moves weights from N sorted `probits` to them.

    A loan's figures are smooth in its probit, so cubic interpolation between far fewer levels gives
    them. Each weight is therefore split among its four neighbours, by Lagrange's formula.
    """
    x, below = np.modf((probits - probits[0]) / _LEVEL_STEP)
    places, level = np.unique(below + np.arange(-1, 3)[:, None], return_inverse=True)
    if len(places) >= len(probits):
        return probits, np.eye(len(probits))
    onto = np.zeros((len(places), len(probits)))
    onto[level.reshape(4, -1), np.arange(len(probits))] = [
        -x * (x - 1) * (x - 2) / 6,
        (x + 1) * (x - 1) * (x - 2) / 2,
        -(x + 1) * x * (x - 2) / 2,
        (x + 1) * x * (x - 1) / 6,
    ]
    return probits[0] + _LEVEL_STEP * places, onto


def _spread(values: Array, step: float) -> tuple[Array, Array, Array]:
    """Split each of N values between its two neighbours on a grid of this `step`.

    Return the grid, and those neighbours' positions (2, N) and parts (2, N).
    """
    least = values.min()
    places = (values - least) / step
    below = places.astype(np.intp)
    part = places - below
    grid = least + step * np.arange(below.max() + 2)
    return grid, np.array([below, below + 1]), np.array([1 - part, part])


class InfiniteBook:
    """`Scenarios` in which a book is infinitely fine, with one position for each of its segments.

    In the long run, the macro terms must be the same for all its loans.
    """

    def __init__(self, draws: ParameterDraws, book: Book, window: Window) -> None:
        self._draws, self._book, self._window = draws, book, window
        self._economies = book.history and Economies.of(book, draws.estimate, window.periods)
        self._n_normals = window.n_normals(draws.estimate)
        self._segments = book.by_segment()
        self._first = self._path_losses(0)  # at known parameters, they serve every chunk
        self.codes = [code for code, _ in self._segments]
        self.segment = None if book.segment is None else np.array(self.codes)
        self.n_factors = self._n_normals + (book.history is not None)
        self.n_positions = len(self.codes)
        self.expected_defaults = float(_COST * window.periods * len(self.codes))

    def draw(self, rng: np.random.Generator, factors: Array, chunk: int) -> Iterator[Defaults]:
        scenario = np.arange(factors.shape[1])
        for place, outcome in enumerate(self._outcomes(factors, chunk)):
            yield scenario, np.full(len(scenario), place), self._loss(rng, outcome)

    def _loss(self, rng: np.random.Generator, outcome: Outcome) -> Array:
        """Return one segment's loss (S,). Here nothing is left to chance."""
        return outcome.loss

    def _outcomes(self, factors: Array, chunk: int) -> Iterator[Outcome]:
        """Yield each segment's outcome, given a chunk's standard normals."""
        draw = chunk % len(self._draws)
        model = self._draws.models[draw]
        paths = self._window.factors(model, factors[: self._n_normals])
        for code, loss in (self._path_losses(draw) if draw else self._first).items():
            macro = []
            if self._economies:
                drawn = self._economies.drawn(model.of_segment(code, with_state=False), factors[-1])
                macro = [drawn.on_probit[drawn.state, 0], drawn.on_lgd[drawn.state, 0]]
            yield loss.outcome(paths[:, :, code], *macro)

    def _path_losses(self, draw: int) -> dict[int, PathLoss]:
        book, model = self._book, self._draws.models[draw]
        loans, shares = self._draws.predictors(draw, book.covariates), book.shares
        reach = float(np.abs(book.history.lgd.shifts(model.alpha)).max()) if book.history else 0.0
        return {
            code: PathLoss(
                model.of_segment(code, with_state=False), loans.take(rows), shares[rows], reach
            )
            for code, rows in self._segments
        }


class EqualObligors(InfiniteBook):
    """`Scenarios` for rows that count obligors of equal exposure, of whom many default.

    Given the factors, a segment's number of defaults is binomial and their mean LGD is beta, each
    with the book's own mean and variance. So the cost does not grow with the number of defaults.
    """

    def __init__(self, draws: ParameterDraws, book: Book, window: Window) -> None:
        super().__init__(draws, book, window)
        model, self._size = draws.estimate, book.ead.sum()
        loans = book.predictors(model)
        risk = book.ead * model.default_probability(loans.floored().threshold)
        rng = np.random.default_rng(_SEED)
        self._dispersion = lgd_dispersion(model.typical_segment, loans.location, risk, rng)

    def _loss(self, rng: np.random.Generator, outcome: Outcome) -> Array:
        expected = self._size * outcome.default
        defaults = draw_counts(rng, expected, expected - self._size * outcome.squared)
        lgd = outcome.loss / np.maximum(outcome.default, 1e-300)
        return defaults * draw_mean_lgd(rng, lgd, defaults, self._dispersion) / self._size


def simulate_infinite(model: FittedModel, book: Book, periods: int, q: float) -> LossDistribution:
    """Simulate the through-the-cycle loss, with enough scenarios for its capital at the level q."""
    scenarios = InfiniteBook(ParameterDraws.at_estimate(model), book, Window(periods))

    def simulate(nsim: int) -> LossDistribution:
        run = Run.plan(scenarios, nsim, rng=_SEED, n_jobs=None, importance=q, progress=False)
        return simulated_distribution(run, pd.DataFrame(index=scenarios.codes), 1.0, None)

    return simulate_enough(simulate, [q], None, _ERROR)


def expected_losses(model: FittedModel, book: Book, periods: int) -> Array:
    """Return each segment's through-the-cycle expected loss over so many periods, in the book's own
    economy and as a share of its whole exposure. A book without segments counts as one.
    """
    assert book.history is None
    loans, shares = book.predictors(model), book.shares
    of_one_period = shares * model.mean_loss(loans)
    means = []
    for code, rows in book.by_segment():
        mean = periods * of_one_period[rows].sum()
        if periods > 1:
            own = model.of_segment(code, with_state=False)
            loss = PathLoss(own, loans.take(rows), shares[rows])
            mean *= run_off_share(loss, own.factors.chain, periods)
        means.append(mean)
    return np.array(means)
