"""An infinitely fine portfolio's loss along a path of the factors, over one period or several.

A loan defaults at most once, and is not replaced. So with exposure shares e_i the loss is

    L = sum_i e_i sum_t PD_i(F_t) E[LGD_i | G_t] prod_{s < t} (1 - PD_i(F_s)).

Survival makes it depend on each loan's PD, so it is no function of two numbers as in `surface`.
Loans of nearly equal PD are merged, which leaves at most a few hundred terms.

Shapes: H periods, S scenarios, K levels of the PD, and J shifts of the LGD's index.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...numerics import Array
from ...numerics.grouped import blocks
from ...risk.accuracy import simulate_enough
from ...risk.distribution import LossDistribution, simulated_distribution
from ...risk.engine import Defaults, Run
from ...risk.horizon import run_off_share
from ..core.draws import ParameterDraws
from ..core.fitted_model import FittedModel, LinearPredictors
from .book import Book
from .economies import Economies
from .surface import binned, index_step, lgd_curves
from .window import Window

_BIN = 0.025  # of a linear predictor, which moves a loss by under 0.1% of itself
_REACH = 8.0  # of the LGD factor, in standard deviations
_MOST_SHIFTS = 2500
_BLOCK = 2**15  # scenarios times levels, which stay in the processor's cache
_COST = 20  # of one period of a scenario, in simulated defaults
_SEED = 0  # the scenarios serve as a quadrature rule, which must not change from run to run


class PathLoss:
    """L for loans that share their factors. Macro terms shift the LGD's index by up to `reach`."""

    def __init__(
        self, model: FittedModel, loans: LinearPredictors, shares: Array, reach: float = 0.0
    ) -> None:
        self._factors, family = model.factors, model.family
        step = index_step(family)
        reach += _REACH * self._factors.shift_sds[1] + step
        self._shifts = np.linspace(-reach, reach, int(min(2 + 2 * reach / step, _MOST_SHIFTS)))
        self._probits, self._lost = np.empty(0), np.empty((len(self._shifts), 0))
        exposed = (loans.threshold > -np.inf) & (shares > 0)
        if not exposed.any():
            return
        thresholds, by_threshold = binned(loans.floored().threshold[exposed], _BIN)
        locations, by_location = binned(loans.location[exposed], _BIN * family.unit)
        index = locations[:, None] + self._shifts
        eta = np.arange(index[0, 0] - family.unit, index[-1, -1] + family.unit, step)
        # `lost` (J, K) holds, for each shift and each level, its loans' exposure times LGD.
        lost = np.zeros((len(thresholds), len(self._shifts)))
        for weights, means in lgd_curves(model, loans, eta):
            held = by_threshold.T @ by_location.multiply((shares * weights)[exposed, None])
            lost += held @ np.interp(index, eta, means)
        self._probits, self._lost = self._factors.over_idiosyncratic_sd(thresholds), lost.T.copy()

    def __call__(
        self, paths: Array, on_probit: Array | float = 0.0, on_lgd: Array | float = 0.0
    ) -> Array:
        """Return L (S,) given F and G (2, H, S), and what macro terms add (H, S) on each side."""
        f, g = paths
        pd_shifts = self._factors.pd_shift(f) + on_probit
        last = len(self._shifts) - 1
        places = np.interp(self._factors.lgd_shift(g) + on_lgd, self._shifts, np.arange(last + 1))
        below = np.minimum(places.astype(np.intp), last - 1)
        losses = np.zeros(f.shape[1])
        for rows in blocks(len(losses), _BLOCK // max(len(self._probits), 1)):
            alive = np.ones((rows.stop - rows.start, len(self._probits)))
            for period, shift in enumerate(pd_shifts[:, rows]):
                defaults = alive * ndtr(shift[:, None] + self._probits)
                alive -= defaults
                left = below[period, rows]
                low, high = (np.einsum("sk,sk->s", defaults, self._lost[left + j]) for j in (0, 1))
                losses[rows] += low + (places[period, rows] - left) * (high - low)
        return losses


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
        self.n_factors = self._n_normals + (book.history is not None)
        self.n_positions = len(self.codes)
        self.expected_defaults = float(_COST * window.periods * len(self.codes))

    def draw(self, rng: np.random.Generator, factors: Array, chunk: int) -> Iterator[Defaults]:
        scenario = np.arange(factors.shape[1])
        for place, loss in enumerate(self.losses(factors, chunk).values()):
            yield scenario, np.full(len(scenario), place), loss

    def losses(self, factors: Array, chunk: int) -> dict[int, Array]:
        """Return each segment's loss (S,) by its code, given a chunk's standard normals."""
        draw = chunk % len(self._draws)
        model = self._draws.models[draw]
        paths = self._window.factors(model, factors[: self._n_normals])
        losses = {}
        for code, loss in (self._path_losses(draw) if draw else self._first).items():
            macro = []
            if self._economies:
                drawn = self._economies.drawn(model.of_segment(code, with_state=False), factors[-1])
                macro = [drawn.on_probit[drawn.state, 0], drawn.on_lgd[drawn.state, 0]]
            losses[code] = loss(paths[:, :, code], *macro)
        return losses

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


def simulate_infinite(model: FittedModel, book: Book, periods: int, q: float) -> LossDistribution:
    """Simulate the through-the-cycle loss, with enough scenarios for its capital at the level q."""
    scenarios = InfiniteBook(ParameterDraws.at_estimate(model), book, Window(periods))

    def simulate(nsim: int) -> LossDistribution:
        run = Run.plan(scenarios, nsim, rng=_SEED, n_jobs=None, importance=q, progress=False)
        return simulated_distribution(run, pd.DataFrame(index=scenarios.codes), 1.0, None)

    return simulate_enough(simulate, [q], None)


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
