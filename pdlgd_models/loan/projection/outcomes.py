"""What may really happen to a book: its defaults, prepayments and losses, simulated by period.

Paths of the factors are drawn, and on each a sample of the loans is followed. Given a path, the
counts are drawn as binomial, and the loss on so many defaults as gamma. The sample gives only the
spread: each figure's mean is brought to the one that was projected for the whole book.

Shapes: K paths, n loans at one step, and P + 1 totals: one for each period shown, and their sum.
"""

from typing import NamedTuple

import numpy as np

from ...numerics import Array
from ...numerics.normal import stratified_normals
from ...risk.defaults import draw_counts
from ..core.fitted_model import FittedModel
from ..core.segments import groups_of
from ..portfolio.window import Window
from ..prediction.lgd_spread import LgdSpread
from .chunk import Chunk, Loans
from .integral import LgdCurve
from .sample import BookSample

_PATHS, _OUTCOMES_ON_PATH = 2000, 10
_TINY = 1e-300


class _Sums(NamedTuple):
    """Sums over the loans (P + 1, K), of their chances of each event and of the squares of those,
    of their expected losses, and of their losses' expected squares.
    """

    defaults: Array
    default_squares: Array
    prepayments: Array
    prepayment_squares: Array
    loss: Array
    loss_squares: Array


def simulated_outcomes(
    sample: BookSample,
    model: FittedModel,
    projected: dict[str, Array],
    *,
    steps: Array,
    weights: Array,
    rng: np.random.Generator,
) -> dict[str, Array]:
    """Draw "defaults", "prepayments" and "loss" (P + 1, outcomes), whose means are `projected`.

    `steps` (P,) are those shown, counted from 0, and `weights` are the scenarios'.
    """
    scenario = np.searchsorted(weights.cumsum(), (np.arange(_PATHS) + 0.5) / _PATHS * weights.sum())
    factors = _factor_paths(model, sample.ahead, steps, rng)
    prepayment = sample.plan.prepayment
    of_prepayment = None
    if prepayment is not None:
        of_prepayment = _factor_paths(prepayment.model, prepayment.outlook.ahead, steps, rng)[0]
    sums = np.zeros((len(_Sums._fields), len(steps) + 1, _PATHS))
    for code, loans in sample.loans.items():
        chunk = Chunk(sample.plan, loans)
        followed = _Followed(chunk, loans, model.of_segment(code), scenario, of_prepayment, rng)
        sums += followed.sums(factors[:, :, code], sample.counts[code], steps)
    found = _Sums(*np.tile(sums, _OUTCOMES_ON_PATH))

    def counts(chances: Array, squares: Array, mean: Array) -> Array:
        expected = _with_mean(chances, mean)
        return draw_counts(rng, expected, expected * (1 - squares / np.maximum(chances, _TINY)))

    defaults = counts(found.defaults, found.default_squares, projected["defaults"])
    prepayments = counts(found.prepayments, found.prepayment_squares, projected["prepayments"])
    each = _with_mean(found.loss, projected["loss"])
    each /= np.maximum(_with_mean(found.defaults, projected["defaults"]), _TINY)
    squared_cv = found.loss_squares * found.defaults / np.maximum(found.loss**2, _TINY) - 1
    squared_cv = np.maximum(squared_cv, 1e-9)
    loss = rng.gamma(defaults / squared_cv, each * squared_cv)
    return {"defaults": defaults, "prepayments": prepayments, "loss": loss}


def _factor_paths(model: FittedModel, ahead: int, steps: Array, rng: np.random.Generator) -> Array:
    """Draw F and G (2, all steps to the last shown, segments, K)."""
    window = Window(int(steps[-1]) + 1, ahead)
    return window.factors(model, stratified_normals(rng, window.n_normals(model), _PATHS))


def _with_mean(values: Array, mean: Array) -> Array:
    """Scale each row to its `mean`. A row in which the sample has no loan left is that mean."""
    own = values.mean(axis=1, keepdims=True)
    return mean[:, None] * np.where(own > 0, values / np.maximum(own, _TINY), 1)


class _Followed:
    """One segment's loans, followed along paths that each have their `scenario` (K,).

    `of_prepayment` (steps, segments, K) is the factor of any model of prepayment.
    """

    def __init__(
        self,
        chunk: Chunk,
        loans: Loans,
        model: FittedModel,
        scenario: Array,
        of_prepayment: Array | None,
        rng: np.random.Generator,
    ) -> None:
        self._chunk, self._loans, self._model = chunk, loans, model
        self._scenario, self._of_prepayment = scenario, of_prepayment
        (self._threshold, self._location), _ = chunk.reverted(model, chunk.indexes(model))
        self._mean_lgd, self._spread = LgdCurve(model), LgdSpread.of(model, self._location, rng)
        self._prepayment = chunk.plan.prepayment
        if self._prepayment is not None:
            self._prepayment_threshold = self._prepayment.thresholds(chunk.rows)

    def sums(self, paths: Array, counts: Array, shown: Array) -> Array:
        """Return the fields of `_Sums`, given F and G (2, steps, K) and the loans' `counts`."""
        chunk, factors, scenario = self._chunk, self._model.factors, self._scenario
        sums = np.zeros((len(_Sums._fields), len(shown) + 1, len(scenario)))
        alive = np.repeat(self._loans.contracts.performing[:, None], len(scenario), axis=1) * 1.0
        so_far = np.zeros((2, *alive.shape))  # each loan's chances over all the periods shown
        bounds = chunk.rows.bounds[: shown[-1] + 2].tolist()
        for step, rows in enumerate(map(slice, bounds, bounds[1:])):
            count, life = rows.stop - rows.start, chunk.life[rows, None]
            alive, copies = alive[:count], counts[:count]
            hazard = factors.conditional_pd(self._threshold[rows][:, scenario], paths[0, step])
            failing = alive * hazard
            prepaying = (alive - failing) * self._prepayment_chance(step, rows)
            alive = alive - failing - prepaying
            if step not in shown:
                continue
            chances = np.array([failing, prepaying]) * life
            so_far[:, :count] += chances
            lgd = self._mean_lgd(
                self._location[rows][:, scenario] + factors.lgd_shift(paths[1, step])
            )
            owed = chunk.owed[rows] / copies
            defaults, prepayments = chances
            sums[:, np.searchsorted(shown, step)] = _Sums(
                defaults=copies @ defaults,
                default_squares=copies @ defaults**2,
                prepayments=copies @ prepayments,
                prepayment_squares=copies @ prepayments**2,
                loss=(copies * owed) @ (defaults * lgd),
                loss_squares=(copies * owed**2)
                @ (defaults * (lgd**2 + self._spread.variance_at(lgd))),
            )
        by_period, (defaults, prepayments) = _Sums(*sums), so_far
        sums[:, -1] = _Sums(
            defaults=counts @ defaults,
            default_squares=counts @ defaults**2,
            prepayments=counts @ prepayments,
            prepayment_squares=counts @ prepayments**2,
            loss=by_period.loss.sum(axis=0),
            loss_squares=by_period.loss_squares.sum(axis=0),
        )
        return sums

    def _prepayment_chance(self, step: int, rows: slice) -> Array:
        """Return the chance (n, K) that a survivor of this step prepays."""
        count, scenario = rows.stop - rows.start, self._scenario
        if self._prepayment is None or self._of_prepayment is None:
            shares = self._loans.contracts.prepayment[:count]
            return shares[:, scenario] if shares.shape[1] > 1 else shares
        segment = self._loans.prepayment_segment
        segment = np.zeros(count, dtype=np.intp) if segment is None else segment[:count]
        chances = np.empty((count, len(scenario)))
        for code, own in groups_of(segment, count):
            factors = self._prepayment.model.of_segment(code, with_state=False).factors
            threshold = self._prepayment_threshold[rows][own][:, scenario]
            chances[own] = factors.conditional_pd(threshold, self._of_prepayment[step, code])
        return chances
