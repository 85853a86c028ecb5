"""What a fit to rate series implies: its factors, moments, capital, forecasts and track record.

Each figure is that of an infinitely fine portfolio under the fitted `FactorModel`, with the
parameters taken as known. The methods of `AggregateResults` describe the frames.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._errors import check_choice, check_level, check_range
from .._notes import joined
from .._progress import stage
from ..data.periods.calendar import with_horizon
from ..display.tables import note_column
from ..factor.model import FactorModel, implied_factors
from ..inference.history_check import COLUMNS, HISTORIES, LEVELS, SEED, HistoryCheck, central_range
from ..numerics.chain import Chain, Moments
from ..risk.forecast import Rate, forecast_frame
from ..risk.limit import FactorLimit
from .estimation import FitOptions
from .fit import AggregateFit, fit_series


def factor_frame(fit: AggregateFit) -> pd.DataFrame:
    """Return S_A and S_B by period, as F and G, with their sds."""
    series = fit.sample.series
    s_b_sd = np.zeros(len(fit.periods))
    if fit.by_likelihood:
        s_a, s_b, s_b_sd = fit.filtered_factors
    elif fit.solved:
        s_a, s_b = implied_factors(fit.factor_model, series.default_rate, series.lgd)
    else:
        chance, alpha = fit.values["pd"], fit.values["alpha"]
        s_a = (np.sqrt(1 - alpha**2) * ndtri(series.default_rate) - ndtri(chance)) / alpha
        s_b = np.full(len(s_a), np.nan)
    frame = pd.DataFrame({"F": s_a, "F_sd": 0.0, "G": s_b, "G_sd": s_b_sd}, index=fit.periods)
    frame.loc[~np.isfinite(s_a), ["F", "F_sd"]] = np.nan
    frame.loc[~np.isfinite(s_b), ["G", "G_sd"]] = np.nan
    return frame


def moments_table(fit: AggregateFit) -> pd.DataFrame:
    """Set the model's means, sds and correlation of the rates beside the data's."""
    rates = fit.sample.series.frame
    observed = {}
    for name in rates:
        observed[f"mean_{name}"] = rates[name].mean()
        observed[f"sd_{name}"] = rates[name].std(ddof=0)
    varies = (rates[["default_rate", "lgd"]].std() > 1e-12).all()
    observed["correlation"] = rates["default_rate"].corr(rates["lgd"]) if varies else np.nan
    model = fit.factor_model.moments()[list(observed)] if fit.solved else np.nan
    return pd.DataFrame({"model": model, "observed": pd.Series(observed)})


@stage("Check against history")
def history_check(fit: AggregateFit) -> HistoryCheck:
    """Set each period's rates against the fit's through-the-cycle distribution."""
    series = fit.sample.series
    frame = pd.DataFrame(np.nan, index=fit.periods, columns=COLUMNS)
    frame["observed_dr"] = series.default_rate
    frame["expected_dr"] = fit.values["pd"]
    frame["observed_loss"] = series.loss_rate
    notes = []
    limits = np.nan, np.nan
    if fit.solved:
        frame["expected_loss"] = fit.factor_model.expected_loss()
        for q in LEVELS:
            frame[f"var_{100 * q:g}"] = fit.factor_model.value_at_risk(q)
        if fit.by_likelihood:
            limits = central_range(fit.mean_losses(HISTORIES, np.random.default_rng(SEED)))
        else:
            notes.append("Moments match the means by design, so only the VaR tests this fit.")
    return HistoryCheck(with_horizon(frame, series.per_year), notes, mean_limits=limits)


def predicted(model: FactorModel, which: str, stress: float | None) -> float:
    """Return the PD, the LGD or the loss: long-run, or with S_A at its quantile `stress`."""
    check_choice("which", which, ["pd", "lgd", "loss"])
    if stress is None:
        chance = model.pd
        lgd = model.account_lgd.mean()
    else:
        chance = model.default_rate(ndtri(check_level(stress, "stress")))
        lgd = model.downturn_lgd(stress)
    return {"pd": chance, "lgd": lgd, "loss": chance * lgd}[which]


@stage("Capital")
def capital_table(fit: AggregateFit, q: float) -> pd.DataFrame:
    """Return the risk at level `q` under each transform, refitting for the one not yet fitted."""
    corrected, naive = (_under(fit, transform) for transform in ("corrected", "naive"))
    rows = [_risk_row(corrected, [q]), _risk_row(corrected, [q], "naive"), _risk_row(naive, [q])]
    index = pd.Index(["corrected", "corrected fit, naive H", "naive"], name="transform")
    return _with_notes(pd.DataFrame(rows, index), [corrected, corrected, naive])


@stage("Sensitivity")
def sensitivity(fit: AggregateFit, rho_a: Iterable[float], levels: list[float]) -> pd.DataFrame:
    """Refit by moments at each account-level correlation, and return the risk at `levels`."""
    fits = {}
    for value in rho_a:
        options = FitOptions("moments", check_range("rho_a", value, -0.95, 0.95))
        fits[value] = fit_series(fit.sample, options, {}, {})
    rows = [_risk_row(refit, levels) for refit in fits.values()]
    return _with_notes(pd.DataFrame(rows, pd.Index(list(fits), name="rho_a")), fits.values())


def _under(fit: AggregateFit, transform: str) -> AggregateFit:
    if transform == fit.sample.shape.transform:
        return fit
    sample = replace(fit.sample, shape=replace(fit.sample.shape, transform=transform))
    return fit_series(sample, fit.options, fit.estimate.fixed, {})


def _risk_row(
    fit: AggregateFit, levels: list[float], transform: str | None = None
) -> dict[str, float]:
    """Give a fit's LGD parameters and its risk, with `transform`, if given, in place of its own."""
    row = {name: fit.values[name] for name in ("delta1", "beta", "theta_s")}
    model = fit.factor_model if fit.estimate.converged else None
    if model and transform:
        model = replace(model, transform=transform)
    row["theta_i"] = model.theta_i if model else np.nan
    for name in ("mean_lgd", "sd_lgd", "correlation"):
        row[name] = model.moments()[name] if model else np.nan
    for q in levels:
        var = model.value_at_risk(check_level(q)) if model else np.nan
        row[f"VaR {100 * q:g}%"] = var
        row[f"EC {100 * q:g}%"] = var - model.expected_loss() if model else np.nan
    return row


def _with_notes(table: pd.DataFrame, fits: Iterable[AggregateFit]) -> pd.DataFrame:
    return table.assign(note=note_column([joined(fit.findings.notes) for fit in fits], table.index))


def forecast(fit: AggregateFit, ahead: pd.Index, alpha: float) -> pd.DataFrame:
    """Forecast the rates in the periods `ahead`, with bands of probability 1 - `alpha`.

    From their last state, AR(1) factors are normal at every horizon. The default rate and the LGD
    each increase with one of them, and the loss rate's quantiles need an integral over both.
    """
    model = fit.factor_model
    chain = Chain(*fit.persistence, 1.0, model.theta_s, 1.0)
    last = fit.last_state
    periods = [_rates(model, chain.later(last, step + 1)) for step in range(len(ahead))]
    return forecast_frame(periods, ahead, alpha)


def _rates(model: FactorModel, factors: Moments) -> list[Rate]:
    """Give one period's default rate, LGD and loss rate, as functions of standard normals."""
    sd_a, sd_b, correlation = factors.spread()
    return [
        lambda z: model.default_rate(factors.f + sd_a * z),
        lambda z: model.portfolio_lgd(0, factors.g + sd_b * z),
        FactorLimit(
            lambda f, g: model.loss_rate(factors.f + sd_a * f, factors.g + sd_b * g),
            correlation,
            span=(0, 1),
        ),
    ]
