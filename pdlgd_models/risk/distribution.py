"""A simulated loss distribution: its risk measures, and their Monte Carlo errors.

VaR at the level q is the smallest loss that is exceeded with probability 1 - q at most. Expected
shortfall is VaR + E[max(loss - VaR, 0)] / (1 - q), which counts an atom at the VaR only in part.
Under importance sampling, each scenario is weighted by its likelihood ratio.

A measure's error is the standard error of the mean of its influence function. For VaR that needs
the slope of the quantile function, which is found as in Woodruff (1952), "Confidence intervals for
medians and other position measures", Journal of the American Statistical Association.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import PDLGDError, check_choice, check_level, warn
from .._notes import Note, option, phrase
from ..numerics import Array
from ..numerics.grouped import blocks
from .allocation import WINDOW, Segmentation, capital_by_segment
from .engine import Run
from .limit import Limit

_MEASURES = {
    "value_at_risk": "VaR",
    "unexpected_loss": "Unexpected loss",
    "expected_shortfall": "Expected shortfall",
}
FEW_IN_TAIL = 20  # with fewer scenarios beyond a level, its error cannot be estimated


class _Sorted(NamedTuple):
    """The scenarios from smallest loss to largest. Under plain sampling they have no weights."""

    losses: Array
    weights: Array | None


class LossDistribution:
    """A portfolio's loss in many scenarios, as shares of total exposure.

    Get one from ``simulate_losses``, or build one from your own scenarios.

    Parameters
    ----------
    losses : array_like
        One for each scenario.
    weights : array_like, optional
        Importance weights: likelihood ratios, which average 1.
    total_exposure : float
        Multiply by it to turn any figure into an amount.

    Attributes
    ----------
    horizon : str
        What the loss covers, such as "one quarter".
    economy : str
        If the fit has macro terms, the state of the economy that the loss is for.

    Examples
    --------
    >>> losses = pm.LossDistribution([0.0] * 900 + [0.5] * 70 + [1.0] * 30)
    >>> losses.value_at_risk(0.95), round(losses.expected_shortfall(0.95), 6)
    (0.5, 0.8)
    """

    def __init__(self, losses: Any, weights: Any = None, *, total_exposure: float = 1.0) -> None:
        self._losses = np.asarray(losses, dtype=float)
        self._weights = None if weights is None else np.asarray(weights, dtype=float)
        if self._losses.ndim != 1 or len(self._losses) < 2 or not np.isfinite(self._losses).all():
            raise PDLGDError("losses must be a vector of at least two finite numbers.")
        if self._weights is not None:
            shaped = self._weights.shape == self._losses.shape and (self._weights >= 0).all()
            if not (shaped and _averages_one(self._weights)):
                raise PDLGDError("weights must be one for each loss, not negative, and average 1.")
        self.total_exposure = float(total_exposure)
        self.horizon = "one period"
        self.economy = ""
        self._run: Run | None = None
        self._clusters: list[slice] | None = None  # of scenarios that depend on each other
        self._positions = pd.DataFrame()
        self._make_limit: Callable[[], tuple[Limit, float]] | None = None
        self._segmentation: Segmentation | None = None

    @property
    def nsim(self) -> int:
        """The number of scenarios."""
        return len(self._losses)

    @property
    def losses(self) -> Array:
        """The scenarios' losses, from smallest to largest."""
        return self._sorted.losses

    @property
    def weights(self) -> Array:
        """The importance weight of each of `losses`; 1 under plain sampling."""
        return np.ones(self.nsim) if self._sorted.weights is None else self._sorted.weights

    def expected_loss(self) -> float:
        """The mean loss.

        Returns
        -------
        float
            A share of exposure.
        """
        return self._mean(np.positive) / self._mean(np.ones_like)

    def std(self) -> float:
        """The standard deviation of the loss.

        Returns
        -------
        float
            A share of exposure.
        """
        mean = self.expected_loss()
        return math.sqrt(self._mean(lambda loss: (loss - mean) ** 2) / self._mean(np.ones_like))

    def value_at_risk(self, q: float) -> float:
        """The smallest loss that is exceeded with probability 1 - q at most.

        Parameters
        ----------
        q : float
            The level, such as 0.999.

        Returns
        -------
        float
            A share of exposure.
        """
        position = self._position(1 - check_level(q))
        beyond = self.nsim - 1 - position
        if beyond < 1:
            raise PDLGDError(
                f"{self.nsim:,} scenarios are too few for the level {q:g}. Use "
                + option("nsim", math.ceil(100 / (1 - q) - 1e-6))
                + " or more, or "
                + phrase(f"importance={q:g}", "--importance")
                + "."
            )
        if beyond < FEW_IN_TAIL:
            finding = (
                f"Only {beyond} of {self.nsim:,} scenarios lie beyond the level {q:g}, too few to "
                "rely on."
            )
            warn(Note.warning(finding, "Raise " + phrase("nsim", "--nsim") + "."))
        return float(self.losses[position])

    def expected_shortfall(self, q: float) -> float:
        """The mean of the worst 1 - q, with an atom at the VaR counted only in part.

        Parameters
        ----------
        q : float
            The level, such as 0.999.

        Returns
        -------
        float
            A share of exposure.
        """
        var = self.value_at_risk(q)
        return var + self._mean(lambda loss: np.maximum(loss - var, 0)) / (1 - q)

    def economic_capital(self, q: float) -> float:
        """VaR less expected loss.

        Parameters
        ----------
        q : float
            The level, such as 0.999.

        Returns
        -------
        float
            A share of exposure.
        """
        return self.value_at_risk(q) - self.expected_loss()

    def unexpected_loss(self, q: float) -> float:
        """Another name for `economic_capital`.

        Parameters
        ----------
        q : float
            The level, such as 0.999.

        Returns
        -------
        float
            A share of exposure.
        """
        return self.economic_capital(q)

    def standard_error(self, measure: str, q: float | None = None) -> float:
        """The Monte Carlo error of a method of this class, as in ``("value_at_risk", 0.999)``.

        Parameters
        ----------
        measure : str
            The method's name.
        q : float, optional
            Its level, if it takes one.

        Returns
        -------
        float
            A share of exposure.
        """
        check_choice("measure", measure, ["expected_loss", "std", "economic_capital", *_MEASURES])
        mean = self.expected_loss()
        if measure == "expected_loss":
            return self._error(lambda loss: loss - mean)
        if measure == "std":
            sd = self.std()
            return self._error(lambda loss: (loss - mean) ** 2 - sd**2) / (2 * sd) if sd else 0.0
        if q is None:
            raise PDLGDError(f"The error of {measure} needs a level q.")
        var = self.value_at_risk(q)
        if measure == "expected_shortfall":
            return self._error(lambda loss: np.maximum(loss - var, 0)) / (1 - q)
        # Woodruff's method: carry the tail probability's error through the quantile function.
        spread = 2 * self._error(lambda loss: (loss > var).astype(float))
        high, low = (self.losses[self._position(1 - q + side * spread)] for side in (-1, 1))
        slope = (high - low) / (2 * spread) if spread else 0.0
        if measure == "value_at_risk":
            return self._error(lambda loss: np.where(loss > var, slope, 0.0))
        return self._error(lambda loss: np.where(loss > var, slope, 0.0) - (loss - mean))

    def contributions(self, q: float, by: Any = None) -> pd.Series:
        """Each position's part of the expected shortfall. The parts add up to it.

        The scenarios are run again from their seeds, so this costs as much as they did.

        Parameters
        ----------
        q : float
            The level, such as 0.999.
        by : str or array_like, optional
            A column of the portfolio, or a label for each row, to sum them by obligor or segment.

        Returns
        -------
        Series
            Shares of total exposure.
        """
        if self._run is None:
            raise PDLGDError("Contributions need a distribution made by simulate_losses.")
        if isinstance(by, str):
            check_choice("portfolio column", by, self._positions.columns)
            by = self._positions[by]
        if by is not None and len(by) != len(self._positions):
            raise PDLGDError(f"by has {len(by):,} labels for {len(self._positions):,} rows.")
        var = self.value_at_risk(q)
        tied = np.abs(self._losses - var) <= 1e-12 * abs(var)
        weights = self._weighted(((self._losses > var) & ~tied).astype(float))
        atom = self._weighted(tied.astype(float))
        weights += atom * ((1 - q) * self.nsim - weights.sum()) / atom.sum()
        parts = self._run.attribute(weights) / ((1 - q) * self.nsim)
        series = pd.Series(parts, index=self._positions.index, name="expected_shortfall")
        if by is None:
            return series
        return series.groupby(
            by if isinstance(by, pd.Series) else np.asarray(by), dropna=False, observed=True
        ).sum()

    def by_segment(self, q: float = 0.999) -> pd.DataFrame:
        """Each segment's economic capital alone, and its contribution to that of the whole.

        It needs a fit with segments, and costs about three times as much as the scenarios did.

        Parameters
        ----------
        q : float
            The level. Scenarios that were aimed at it, with `importance`, give steadier figures.

        Returns
        -------
        DataFrame
            A row for each segment, and a last one that adds them up. All are shares of the total
            exposure. `capital_alone` is the segment's own VaR less its `expected_loss`.
            `contribution` is its mean loss when the whole loss is at its VaR, less the same, and
            adds up to `economic_capital`. `diversification` is the first less the second.

        Examples
        --------
        >>> truth = pm.simulation.PanelTruth(20, 3000, w=0.3, segments=3, common_f=0.5)
        >>> fit = truth.simulate_model(1).fit()
        >>> book = {"segment": ["A", "B", "C"] * 500}
        >>> table = fit.simulate_losses(book, nsim=20_000, importance=0.999, rng=1).by_segment()
        >>> bool(table.loc["Whole book", "diversification"] > 0)
        True
        """
        if self._run is None or self._segmentation is None:
            raise PDLGDError(
                "Capital by segment needs the losses of a fit with " + option("segment") + ". For "
                "any other grouping, use contributions."
            )
        var, ones = self.value_at_risk(q), np.ones(self.nsim)
        low, high = (self.losses[self._position((1 - q) * (1 + x))] for x in (WINDOW, -WINDOW))
        near = self._weighted(((self._losses >= low) & (self._losses <= high)).astype(float))
        expected = self._run.attribute(self._weighted(ones) / self._weighted(ones).sum())
        frame = capital_by_segment(self._segmentation, expected, self._run.attribute(near), var, q)
        frame.attrs["horizon"] = self.horizon
        return frame

    def summary_frame(self, levels: Sequence[float] = (0.99, 0.999)) -> pd.DataFrame:
        """Each measure, its Monte Carlo error, and its value in an infinitely fine portfolio.

        That last column is at the estimated parameters, and NaN where a model has no such limit.

        Parameters
        ----------
        levels : list of float
            The levels of VaR and expected shortfall.

        Returns
        -------
        DataFrame
            A row for each measure.
        """
        limit, mean = self._limit
        rows = {"Expected loss": (self.expected_loss(), self.standard_error("expected_loss"), mean)}
        quantiles = {q: limit.quantile(q) if limit else np.nan for q in levels}
        for measure, label in _MEASURES.items():
            for q in levels:
                fine = quantiles[q]
                if measure == "unexpected_loss":
                    fine -= mean
                elif limit and measure == "expected_shortfall":
                    fine = limit.tail_mean(q)
                rows[f"{label} {100 * q:g}%"] = (
                    getattr(self, measure)(q),
                    self.standard_error(measure, q),
                    fine,
                )
        _, sd = limit.mean_and_sd() if limit else (np.nan, np.nan)
        rows["Standard deviation"] = (self.std(), self.standard_error("std"), sd)
        frame = pd.DataFrame(rows, index=["estimate", "mc_error", "infinite_portfolio"]).T
        frame.attrs["horizon"] = self.horizon
        if self.economy:
            frame.attrs["economy"] = self.economy
        return frame

    def __repr__(self) -> str:
        economy = f", for {self.economy}" if self.economy else ""
        varied = ", with parameter uncertainty" if self._run and self._run.varied else ""
        return (
            f"<LossDistribution: {self.nsim:,} scenarios, expected loss {self.expected_loss():.4%} "
            f"over {self.horizon}{economy}{varied}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_limit"}

    @cached_property
    def _limit(self) -> tuple[Limit | None, float]:
        """The infinite portfolio's distribution and mean; None and NaN if there is none."""
        return self._make_limit() if self._make_limit else (None, np.nan)

    @cached_property
    def _sorted(self) -> _Sorted:
        if self._weights is None:
            losses, weights = np.sort(self._losses), None
        else:
            order = np.argsort(self._losses)
            losses, weights = self._losses[order], self._weights[order]
        losses.flags.writeable = False
        return _Sorted(losses, weights)

    def _position(self, tail: float) -> int:
        """Return the position of the first sorted loss with at most `tail` probability after it."""
        allowed = tail * self.nsim * (1 + 1e-9)
        weights = self._sorted.weights
        after = (
            int(allowed)
            if weights is None
            else int(np.searchsorted(np.cumsum(weights[::-1]), allowed, side="right"))
        )
        return min(max(self.nsim - 1 - after, 0), self.nsim - 1)

    def _weighted(self, values: Array) -> Array:
        return values if self._weights is None else values * self._weights

    def _pieces(self, function: Callable[[Array], Array]) -> Iterator[Array]:
        """Yield the weighted values of a function of the losses, in chunks to spare memory."""
        for rows in self._clusters or blocks(self.nsim, 2**17):
            values = function(self._losses[rows])
            yield values if self._weights is None else values * self._weights[rows]

    def _mean(self, function: Callable[[Array], Array]) -> float:
        """Return the weighted sum of a function of the losses, over the number of scenarios."""
        return float(sum(piece.sum() for piece in self._pieces(function))) / self.nsim

    def _error(self, influence: Callable[[Array], Array]) -> float:
        """Return the standard error of `_mean` for this function.

        Scenarios that share a draw of the parameters, or a lattice, count as one cluster.
        """
        mean = self._mean(influence)
        squares, count = 0.0, 0
        for piece in self._pieces(influence):
            deviations = piece - mean
            if self._clusters:
                deviations = deviations.sum(keepdims=True)
            squares += np.square(deviations).sum()
            count += len(deviations)
        return math.sqrt(squares * count / (count - 1)) / self.nsim


def simulated_distribution(
    run: Run,
    positions: pd.DataFrame,
    total_exposure: float,
    make_limit: Callable[[], tuple[Limit, float]] | None,
    segmentation: Segmentation | None = None,
) -> LossDistribution:
    """Run the scenarios, and return their distribution.

    `positions` is the portfolio, by whose rows contributions are labelled. `make_limit` gives the
    infinite portfolio's distribution and mean, and is called only when they are first needed.
    """
    losses, weights = run.losses()
    distribution = LossDistribution(losses, total_exposure=total_exposure)
    distribution._weights, distribution._run = weights, run
    distribution._clusters = run.chunks if run.clustered else None
    distribution._positions, distribution._make_limit = positions.copy(), make_limit
    distribution._segmentation = segmentation
    return distribution


def reweighted(parts: Sequence[LossDistribution], weights: Sequence[Array]) -> LossDistribution:
    """Pool runs in which each chunk had its own draw of the parameters, with new weights for those.

    Each part's `weights` have an entry for each of its draws.
    """
    of_draws, all_sizes = [], [0]
    for part, own in zip(parts, weights, strict=True):
        assert part._run is not None
        sizes = [rows.stop - rows.start for rows in part._run.chunks]
        all_sizes += sizes
        draw = np.repeat(np.arange(len(sizes)) % len(own), sizes)
        of_draws.append(own[draw] / np.bincount(draw)[draw])
    mean = np.concatenate(of_draws).mean()
    pooled = LossDistribution(np.concatenate([part._losses for part in parts]))
    each = zip(parts, of_draws, strict=True)
    pooled._weights = np.concatenate([part._weighted(own / mean) for part, own in each])
    pooled._clusters = [slice(*ends) for ends in pairwise(accumulate(all_sizes))]
    return pooled


def describe_scenarios(losses: LossDistribution) -> str:
    """Say how many scenarios there are, and how they were drawn."""
    text = f"{losses.nsim:,} scenarios of {losses.horizon}"
    if losses._weights is not None:
        text += ", importance sampled"
    if losses._run is not None and losses._run.varied:
        text += ", with parameter uncertainty, which 'infinite' leaves out"
    return text


def _averages_one(weights: Array) -> bool:
    """Return whether the mean of the weights is within ten standard errors of 1."""
    return bool(abs(weights.mean() - 1) <= 1e-9 + 10 * weights.std() / math.sqrt(len(weights)))
