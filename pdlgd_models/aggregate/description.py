"""The contents of a rate-series summary."""

from functools import partial
from typing import Any

import numpy as np

from .._errors import counted, listing
from .._notes import Note, option, warnings_first
from ..data.periods.calendar import horizon, horizon_remarks
from ..inference.fit import Description, information_criteria
from .fit import AggregateFit
from .series import RateSeries

_FEW_CYCLES = 5  # the sample's length, in a factor's mean-reversion times
_BLOCKS = {
    "PD": ("pd", "alpha"),
    "LGD": ("delta1", "beta"),
    "Dependence": ("theta_s", "phi_a", "phi_b"),
}


def describe(fit: AggregateFit) -> Description:
    """Gather what the fit's summary shows."""
    return Description(
        title="PD-LGD factor model from rate series",
        facts=_facts(fit),
        blocks=_blocks(fit),
        implied=partial(_implied, fit),
        notes=warnings_first(
            [*fit.sample.series.notes, *fit.findings.notes, *_warnings(fit), *_remarks(fit)]
        ),
    )


def _covariance(fit: AggregateFit) -> str:
    if fit.findings.persistence is not None:
        return "model-implied, at autocorrelations {:.2f} and {:.2f}".format(
            *fit.findings.persistence
        )
    if fit.options.cov_type == "hac":
        return f"Newey-West, {counted(fit.findings.lags, 'lag')}"
    return "inverse Hessian"


def _facts(fit: AggregateFit) -> dict[str, Any]:
    method = fit.options
    how = "maximum likelihood" if fit.by_likelihood else "moments"
    items = {
        "Periods": f"{len(fit.periods)} ({fit.periods[0]} to {fit.periods[-1]})",
        "Horizon": horizon(fit.sample.series.per_year),
        "Method": f"{how}, AR(1) factors" if method.dynamics else how,
        "LGD": f"Beta(delta1, {fit.sample.shape.delta2:g}), {fit.sample.shape.transform} transform",
        "Assumed": "theta_i = 0" if method.rho_a is None else f"rho_a = {method.rho_a:g}",
        "Covariance": _covariance(fit),
    }
    if fit.by_likelihood:
        aic, bic = information_criteria(fit, len(fit.periods))
        items["Log-likelihood"] = f"{fit.estimate.llf:.3f} (AIC {aic:.1f}, BIC {bic:.1f})"
    return items | {"Converged" if fit.by_likelihood else "Solved": fit.estimate.converged}


def _blocks(fit: AggregateFit) -> dict[str, dict[str, str]]:
    return {
        title: {name: name for name in names if name in fit.estimate.names}
        for title, names in _BLOCKS.items()
    }


def _implied(fit: AggregateFit) -> dict[str, float]:
    values = {
        "Asset correlation, alpha^2": fit.values["alpha"] ** 2,
        "LGD correlation, beta^2": fit.values["beta"] ** 2,
    }
    if not fit.solved:
        return values
    model = fit.factor_model
    return values | {
        "Account correlation, rho_a": model.rho_a,
        "theta_i": model.theta_i,
        "Mean account LGD": model.account_lgd.mean(),
    }


def _warnings(fit: AggregateFit) -> list[Note]:
    notes = []
    if fit.ignores_persistence and fit.estimate.free:
        rho = fit.sample.series.persistence
        worth = max(1, len(fit.periods) * (1 - rho) / (1 + rho))
        notes.append(
            Note.warning(
                f"The series are very persistent (autocorrelation {rho:.2f}), and hold as much "
                f"information as about {counted(worth, 'independent period')}. The standard "
                "errors are too small.",
                "Compare " + option("method", "mle") + " with " + option("dynamics", "ar1") + ".",
            )
        )
    phi = max(fit.persistence)
    if fit.estimate.free and len(fit.periods) * (1 - phi) < _FEW_CYCLES and phi > 0.9:
        notes.append(
            Note.warning(
                f"A factor is close to a random walk (autocorrelation {phi:.3f}), so the long-run "
                "parameters, and any capital from them, are poorly determined. Short forecasts are "
                "less affected.",
                "Compare with " + option("method", "moments") + ".",
            )
        )
    if fit.n_censored > len(fit.periods) / 4:
        notes.append(
            Note.warning(
                "More than 25% of the LGDs are censored.",
                "Check that both rates cover the same horizon.",
            )
        )
    return notes


def standing_caveats(series: RateSeries) -> list[Note]:
    """List the faults of these rates that no way of fitting them can mend."""
    notes = []
    if series.fed_category:
        notes.append(
            Note(
                "Delinquency stands in for default. It is a stock of late loans, many of which "
                "cure, so the default rate and the LGD are proxies; their product, the loss rate, "
                "is not."
            )
        )
    if zeros := np.count_nonzero(series.default_rate == 0):
        notes.append(
            Note(
                f"The default rate is 0 in {zeros} of {len(series.periods)} periods, so the "
                "portfolio is small enough for sampling noise to move its rates. This model "
                "attributes every move to the credit cycle. It therefore overstates the asset "
                "correlation, the LGD correlation and the capital of a larger portfolio.",
                "A loan-level fit to counts separates that noise from the cycle.",
            )
        )
    return notes


def _remarks(fit: AggregateFit) -> list[Note]:
    series = fit.sample.series
    notes = [*standing_caveats(series), *horizon_remarks(series.per_year)]
    if series.assumed:
        notes.append(
            Note(
                "The rates are assumed not to be annualised.",
                "If they are annualised, say so with " + option("periods_per_year", 1) + ".",
            )
        )
    if fit.n_censored:
        likelihood = fit.sample.likelihood
        low, high = likelihood.limits
        notes.append(
            Note(
                f"The LGD is censored in {counted(fit.n_censored, 'period')}, as beyond "
                f"[{low:.3g}, {high:.3g}]: {listing(fit.periods[likelihood.side != 0], 3)}."
            )
        )
    elif outside := np.sum((series.lgd <= 0) | (series.lgd >= 1)):
        notes.append(
            Note(
                f"The LGD is outside (0, 1) in {counted(outside, 'period')}; the moments use them "
                "as they are."
            )
        )
    return notes
