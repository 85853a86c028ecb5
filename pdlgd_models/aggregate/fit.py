"""A fit to rate series: the estimates, the factor model that they give, and how to fit again."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from .._errors import PDLGDError, check_count, check_range, warn
from .._notes import Note, option
from .._progress import stage
from ..factor.model import FactorModel
from ..inference.estimate import Estimate
from ..inference.fit import ESTIMATES, Fit, Need, ParameterInfo, Resampler, Start
from ..inference.intervals import FewPeriods
from ..inference.persistent import PersistentCalibration
from ..inference.prediction import delta_errors
from ..numerics import Array
from ..numerics.chain import Chain, Moments
from .autocorrelation import lags_for
from .calibration import for_persistence
from .estimation import RANGES, STATIC_NAMES, Findings, FitOptions, by_likelihood, by_moments
from .kernel import MOST_BETA
from .likelihood import NAMES, Factors
from .moments import Equations, observations
from .sample import SeriesSample
from .series import HIGH_AUTOCORRELATION


@dataclass(frozen=True)
class AggregateFit:
    """An estimator applied to rate series. It follows the protocol `inference.fit.Fit`."""

    sample: SeriesSample
    options: FitOptions
    estimate: Estimate
    findings: Findings
    real: SeriesSample | None = None  # for a bootstrap replicate, the observed data

    refits_together = 4  # they share no work, so this only spreads them over the workers
    dependence = "theta_s"
    family = ""
    bare_model = None
    n_nuisance = 0

    @property
    def periods(self) -> pd.Index:
        return self.sample.series.periods

    @property
    def by_likelihood(self) -> bool:
        return self.options.method == "mle"

    @property
    def solved(self) -> bool:
        """Whether every parameter has a value, which the moment equations do not ensure."""
        return not np.isnan(self.estimate.values).any()

    @property
    def values(self) -> dict[str, float]:
        """The estimates by name, with persistences of 0 if the fit has none."""
        named = zip(self.estimate.names, self.estimate.values.tolist(), strict=True)
        return {"phi_a": 0.0, "phi_b": 0.0} | dict(named)

    @property
    def persistence(self) -> tuple[float, float]:
        return self.values["phi_a"], self.values["phi_b"]

    @property
    def filtered_factors(self) -> Factors:
        """The factors that the likelihood finds in each period, at the estimates."""
        return self._factors_in(self.sample)

    @property
    def last_state(self) -> Moments:
        """The factors' mean and covariance in the last real period, from which forecasts start."""
        return self._factors_in(self.real or self.sample).last

    @property
    def n_censored(self) -> int:
        return int(np.count_nonzero(self.sample.likelihood.side)) if self.by_likelihood else 0

    @property
    def ignores_persistence(self) -> bool:
        """Whether the fit takes the periods as independent, though the series are persistent."""
        return not self.options.dynamics and self.sample.series.persistence > HIGH_AUTOCORRELATION

    @property
    def segmentation(self) -> str:
        return ""

    @property
    def caveat(self) -> str:
        if not self.ignores_persistence:
            return ""
        return Note.warning(
            "The likelihood treats persistent series as independent, so it overstates the "
            "evidence.",
            "Use " + option("dynamics", "ar1") + ".",
        )

    @cached_property
    def factor_model(self) -> FactorModel:
        if not self.solved:
            raise PDLGDError(self.findings.notes[0].about("There is no factor model. "))
        return self.model_at(self.values)

    def model_at(self, values: dict[str, float]) -> FactorModel:
        """Build the `FactorModel` at these parameters, with the fit's assumption on theta_i."""
        from scipy import stats

        alpha, beta, theta_s = values["alpha"], values["beta"], values["theta_s"]
        shape = self.sample.shape
        theta_i = Equations(shape, self.options.rho_a).theta_i(alpha, beta, beta * theta_s)
        lgd = stats.beta(values["delta1"], shape.delta2)
        return FactorModel(
            values["pd"], alpha, beta, theta_s, theta_i, lgd=lgd, transform=shape.transform
        )

    def error_of(self, figure: Callable[[FactorModel], float]) -> float:
        """Return the standard error of a figure of the factor model, by the delta method."""
        gradient = np.zeros((1, len(self.estimate.names)))
        base = figure(self.factor_model)
        for place, name in enumerate(STATIC_NAMES):
            value = self.values[name]
            step = -1e-4 * (value or 1)  # towards 0, which stays in range
            moved = figure(self.model_at(self.values | {name: value + step}))
            gradient[0, place] = (moved - base) / step
        return float(delta_errors(gradient, self.estimate.cov)[0])

    def parameter_info(self, name: str) -> ParameterInfo:
        low, high = (0, MOST_BETA) if name == "beta" else RANGES[name]
        periods = len(self.periods)
        # The periods' regression has a mean, a slope for a correlation, and a lag for dynamics.
        spent = 1 + (name == "theta_s") + bool(self.options.dynamics)
        few = FewPeriods(periods, periods - spent, is_scale=name in ("alpha", "beta"))
        return ParameterInfo(
            RANGES[name], (low + 1e-6, high - 1e-4), self._persistent.get(name, few)
        )

    def idle(self, held: Mapping[str, float]) -> set[str]:
        return set()

    def refit(self, fixed: dict[str, float]) -> "AggregateFit":
        return self._again(self.sample, fixed, warm=True)

    async def quick_refit(
        self,
        fixed: dict[str, float],
        *,
        keep: Array | None = None,
        near: "AggregateFit | None" = None,
        start: Start = "warm",
        need: Need = ESTIMATES,
    ) -> "AggregateFit":
        """A period of a series is two numbers, so there is nothing to summarise."""
        sample = self.sample if keep is None else self.sample.rows(np.flatnonzero(keep))
        return (near or self)._again(sample, fixed, warm=start != "cold")

    def resampler(self, method: str, block_length: int | None) -> Resampler:
        if method == "parametric":
            remedy = "Use " + option("method", "block") + "."
            if not self.solved:
                raise PDLGDError(Note("The equations have no solution to simulate from.", remedy))
            if self.ignores_persistence:
                finding = "The series are persistent, and this bootstrap draws independent periods."
                warn(Note.warning(finding, remedy))
            return Resampler(method, self._simulated_fit)
        if block_length is None:
            length = lags_for(observations(self.sample.series)) + 1
        else:
            wanted = check_range("block_length", block_length, 1, len(self.periods) // 2)
            length = check_count("block_length", wanted)
        return Resampler(f"blocks of {length} periods", partial(self._block_fit, length))

    def resampled(self, rng: np.random.Generator) -> SeriesSample:
        """Simulate rates for the same periods, to be censored at the same limits."""
        series = self.sample.series
        limit = self.sample.lgd_limit
        time = np.append(0, np.cumsum(np.minimum(series.steps[1:], 1000))).astype(int)
        rates = self.factor_model.simulate(time[-1] + 1, persistence=self.persistence, rng=rng)
        default, loss = rates[["default_rate", "loss_rate"]].to_numpy()[time].T
        if self.by_likelihood:
            low, high = self.sample.likelihood.limits
            limit = max(low, 1e-9), min(high, 1 - 1e-9)
        series = replace(series, default_rate=default, loss_rate=loss)
        return SeriesSample(series, self.sample.shape, limit)

    def mean_losses(self, histories: int, rng: np.random.Generator) -> Array:
        """Simulate histories over the fit's periods, and return their mean losses: (histories,).

        The fit must be by likelihood. Its theta_i is then 0, so that the LGD depends on its own
        factor alone and can be tabulated.
        """
        model = self.factor_model
        steps = self.sample.series.steps
        chain = Chain(*self.persistence, 1.0, model.theta_s, 1.0)
        s_a, s_b = chain.paths(steps, rng.standard_normal((2, len(steps), histories)))
        grid = np.linspace(-6, 6, 601)
        lgd = np.interp(s_b, grid, model.portfolio_lgd(0.0, grid))
        return (model.default_rate(s_a) * lgd).mean(axis=0)

    def same_data(self, other: Fit) -> bool:
        if not isinstance(other, AggregateFit):
            return False
        mine, theirs = self.sample, other.sample
        return (
            mine.shape == theirs.shape
            and mine.series.frame.equals(theirs.series.frame)
            and mine.likelihood.limits == theirs.likelihood.limits
        )

    @cached_property
    def _persistent(self) -> dict[str, PersistentCalibration]:
        moving = any(self.persistence) or {"phi_a", "phi_b"} & set(self.estimate.free)
        return for_persistence(self.sample, self.estimate) if moving else {}

    def _factors_in(self, sample: SeriesSample) -> Factors:
        values = np.array([self.values[name] for name in NAMES])
        return sample.likelihood.filtered(values)[1]

    def _simulated_fit(self, rng: np.random.Generator) -> "AggregateFit":
        return self._replicate(self.resampled(rng))

    def _block_fit(self, length: int, rng: np.random.Generator) -> "AggregateFit":
        """Fit one sample of the circular block bootstrap, made of runs of `length` periods."""
        count = len(self.periods)
        starts = rng.integers(count, size=math.ceil(count / length))
        positions = (starts[:, None] + np.arange(length)).ravel()[:count] % count
        return self._replicate(self.sample.rows(positions))

    def _replicate(self, sample: SeriesSample) -> "AggregateFit":
        return replace(self._again(sample, self.estimate.fixed, warm=True), real=self.sample)

    def _again(self, sample: SeriesSample, fixed: dict[str, float], warm: bool) -> "AggregateFit":
        names = self.estimate.names if warm and self.estimate.converged else []
        options = replace(self.options, maxiter=FitOptions.maxiter)
        return fit_series(sample, options, fixed, {name: self.values[name] for name in names})


@stage("Fitting")
def fit_series(
    sample: SeriesSample, options: FitOptions, fixed: dict[str, float], start: dict[str, float]
) -> AggregateFit:
    """Apply the estimator that `options` names. Only the likelihood uses `fixed` and `start`."""
    if options.method == "moments":
        return AggregateFit(sample, options, *by_moments(sample, options))
    return AggregateFit(sample, options, *by_likelihood(sample, options, fixed, start))
