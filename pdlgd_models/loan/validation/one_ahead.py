"""One period's loss, forecast from what was known when it began."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._errors import PDLGDError, attempted, quietly
from ...data.lgd_limits import censored
from ...inference.posterior.priors import Prior
from ...numerics import Array
from ...numerics.grouped import group_sums
from ...numerics.lockstep import run, together
from ..core.factors import HIDDEN
from ..core.fitted_model import FittedModel
from ..core.panel import LossRows, Panel
from ..estimation.likelihood import specification_of
from ..estimation.peaks import Search
from ..fit.estimator import FitOptions
from ..fit.record import LoanFit
from ..fit.refits import Subsample
from ..portfolio.book import Book
from ..sample.info import Sample
from ..simulate.resampling import draw_lgd_counts
from .known_then import Timeline
from .period_loss import PeriodLoss, Recording
from .with_posterior import POSTERIOR_MODEL, mixed_forecast, posterior_models

LEVELS = (0.9, 0.95, 0.99)
_CLEAR, _MATERIAL = 3.0, 0.25  # in standard errors, and as a share of the LGDs expected


class Forecasts(NamedTuple):
    """One period's observed loss, the backtest's `rows` by model, and whether it recorded unusually
    many or few LGDs.
    """

    observed: float
    rows: dict[str, dict[str, float]]
    unusual_recording: bool


def forecast_periods(
    fit: LoanFit,
    timeline: Timeline,
    seeds: Mapping[int, np.random.SeedSequence],
    nsim: int,
    priors: Mapping[str, Prior] | None = None,
) -> list[Forecasts | str]:
    """Forecast each period that has a seed, with their refits side by side, or say why not.

    With the user's `priors`, of which there may be none, a posterior forecasts too.
    """
    forecasts = (
        _forecast(fit, timeline, period, nsim, seed, priors) for period, seed in seeds.items()
    )
    with quietly():
        return run(together(map(attempted, forecasts)))


async def _forecast(
    fit: LoanFit,
    timeline: Timeline,
    period: int,
    nsim: int,
    seed: np.random.SeedSequence,
    priors: Mapping[str, Prior] | None,
) -> Forecasts:
    """Refit on what was known when `period` began, and forecast its loss with each
    kind of model.
    """
    known, places = timeline.before(period), fit.info.calendar.places
    kinds = ("separate", "joint") if fit.fitted_model.has_lgd else ("probit",)
    refits = await together(_refitted(fit, kind, known) for kind in kinds)

    past = known.sample
    seen, ahead = past.panel.lgd, int(places[period] - places[past.panel.n_periods - 1])
    now = _recorded_as(past, fit.sample.panel.periods(np.arange(len(places)) == period))
    book, borrowed = Book.at_start(fit.population, period, seen, np.random.default_rng(seed))

    defaults = now.pd.period_defaults[0]
    observed = defaults / now.pd.period_trials[0]
    ratio, unusual = 1.0, False  # the LGDs recorded for each default
    if fit.fitted_model.has_lgd:
        total, count = fit.completed.totals[period], fit.completed.counts[period]
        if defaults:
            observed *= total / count if count else np.nan
        ratio = _lgds_per_default(past)
        if unusual := bool(count) and _is_unusual(count, defaults, ratio):
            ratio = count / defaults

    def loss_under(fitted_model: FittedModel, rng: np.random.Generator) -> PeriodLoss:
        loans = book.with_known_lgds(fitted_model, seen, rng).predictors(fitted_model)
        noise = _variance_of_mix(fitted_model, seen, borrowed)
        return PeriodLoss(fitted_model, loans, book.ead, rng, ahead=ahead, lgd_noise=noise)

    def recording(rng: np.random.Generator) -> Recording:
        return partial(np.multiply, ratio) if unusual else partial(draw_lgd_counts, rng, ratio)

    log_score, rows = partial(specification_of(past).log_score, now, ahead=ahead), {}
    for refit in refits:
        rng = np.random.default_rng(seed)
        loss = loss_under(refit.fitted_model, rng)
        quantiles = loss.quantiles(LEVELS, recording(rng), nsim)
        score = log_score(refit.fitted_model)
        rows[refit.kind.capitalize()] = _row(observed, loss.mean, quantiles, score)
    if priors is not None:
        rng, own = np.random.default_rng(seed), refits[kinds.index(fit.kind)]
        models = posterior_models(replace(own, data=fit.refitter.with_rows(known)), priors, rng)
        mixed = mixed_forecast(
            models, partial(loss_under, rng=rng), log_score, LEVELS, recording(rng)
        )
        rows[POSTERIOR_MODEL] = _row(observed, *mixed)
    return Forecasts(observed, rows, unusual)


def _row(observed: float, mean: float, quantiles: Array, log_score: float) -> dict[str, float]:
    by_level = {f"q{100 * q:g}": value for q, value in zip(LEVELS, quantiles, strict=True)}
    return {"observed": observed, "expected": mean, **by_level, "log_score": log_score}


async def _refitted(fit: LoanFit, kind: str, past: Subsample) -> LoanFit:
    """Fit this kind of model to the past, holding what the fit held. The fit's own kind also uses
    its method.
    """
    fixed = {name: value for name, value in fit.held.items() if name not in HIDDEN[kind]}
    method = fit.options.lgd_method if kind == fit.kind else "ml"
    options = FitOptions(method, dynamics=fit.options.dynamics)
    search = Search(nodes=fit.findings.nodes, exact_cov=False)
    refit = await fit.refitter.estimate_on(kind, past, fixed, options, search)
    if not refit.estimate.converged:
        raise PDLGDError("The fit did not converge")
    return LoanFit(
        kind,
        refit.estimate,
        refit.fitted_model,
        past.sample.info,
        options,
        refit.findings,
        data=None,
    )


def _recorded_as(past: Sample, period: Panel) -> Panel:
    """Return the period with its LGDs censored where the earlier periods' fit censors them."""
    if past.family.limits is None:
        return period
    return replace(
        period, lgd=replace(period.lgd, lgd=censored(period.lgd.lgd, past.family.limits))
    )


def _lgds_per_default(past: Sample) -> float:
    """Return the ratio, open workouts included, from the first period with an LGD on: records often
    start late.
    """
    panel = past.panel
    lgds = group_sums(panel.lgd.weights, panel.lgd.bounds)
    if cases := panel.workouts:
        lgds += group_sums(cases.weights * cases.times.is_open, cases.bounds)
    defaults = panel.pd.period_defaults[np.cumsum(lgds) > 0].sum()
    return float(lgds.sum() / defaults) if defaults else 1.0


def _is_unusual(lgds: float, defaults: float, ratio: float) -> bool:
    """Return whether a period has clearly more or fewer LGDs than `ratio` for each default."""
    variance = defaults * (ratio * (1 - ratio) if ratio <= 1 else ratio)  # loans, or bonds
    gap = abs(lgds - ratio * defaults)
    return bool(defaults and gap > max(_CLEAR * math.sqrt(variance), _MATERIAL * ratio * defaults))


def _variance_of_mix(model: FittedModel, seen: LossRows, borrowed: Array) -> float:
    """Return the variance of the error in the LGD's index from taking the latest defaults'
    covariates.

    Their part of the mean index has moved from period to period, by more than chance would move it.
    That shifts all of a period's LGDs, as the factor does, but independently of the defaults.
    """
    if not borrowed.any():
        return 0.0
    part = seen.covariates[:, borrowed] @ model.alpha[: len(borrowed)][borrowed]
    counts, sums, squares = group_sums(seen.weights * part ** np.arange(3)[:, None], seen.bounds)
    counts, sums = counts[counts > 0], sums[counts > 0]
    within = (squares.sum() - (sums**2 / counts).sum()) / max(counts.sum() - len(counts), 1)
    by_chance = within * (1 / counts[1:] + 1 / counts[:-1])
    moves = np.diff(sums / counts) ** 2 - by_chance
    variance = np.average(moves, weights=np.minimum(counts[1:], counts[:-1]))
    return max(float(variance), 0.0)
