"""The contents of a loan-level summary."""

from functools import partial
from typing import Any

import numpy as np

from ..._errors import counted
from ..._notes import Note
from ...data.periods.calendar import horizon, horizon_remarks
from ...inference.fit import Description, information_criteria
from ...numerics.chain import greatest_correlation
from ..core.parameters import PERSISTENCE
from ..sample.info import Counts
from . import autocorrelation
from .record import LoanFit

_TITLES = {
    "joint": "Joint PD-LGD model",
    "separate": "Separate PD-LGD model",
    "probit": "One-factor probit model",
}
_METHODS = {
    "ml": "maximum likelihood",
    "reml": "maximum likelihood for PD, REML for LGD",
    "pooled": "maximum likelihood for PD, pooled for LGD",
}
_MANY_PERIODS = 50


def describe(fit: LoanFit) -> Description:
    alerts = [*fit.findings.refit_reasons, *fit.info.alerts, *fit.findings.alerts]
    remarks = fit.findings.remarks + fit.info.remarks + _remarks(fit)
    return Description(
        _TITLES[fit.kind],
        _facts(fit),
        _blocks(fit),
        partial(_implied, fit),
        [*map(Note.warning, alerts), *map(Note, remarks)],
    )


def _facts(fit: LoanFit) -> dict[str, Any]:
    counts, options, periods = fit.info.counts, fit.options, fit.periods
    designs = {
        "PD formula": fit.fitted_model.designs.pd,
        "LGD formula": fit.fitted_model.designs.lgd,
    }
    totals = f"{counts.at_risk:,.0f} at risk, {counted(counts.defaults, 'default')}"
    aic, bic = information_criteria(fit, counts.at_risk)
    return {
        **{name: design.formula.text for name, design in designs.items() if design.formula},
        "Periods": f"{len(periods)} ({periods[0]} to {periods[-1]})",
        "Horizon": horizon(fit.fitted_model.designs.periods_per_year),
        "Observations": totals + f", {counted(counts.lgds, 'LGD')}" * fit.fitted_model.has_lgd,
        **({"Workouts": _share_open(counts)} if fit.fitted_model.workouts else {}),
        "Method": f"{_METHODS[options.lgd_method]}, {fit.findings.nodes} quadrature nodes",
        **({"Factors": "AR(1), by expectation propagation"} if options.dynamics else {}),
        "Covariance": "clustered by period" if options.cov_type == "cluster" else "inverse Hessian",
        "Log-likelihood": f"{fit.estimate.llf:.3f} (AIC {aic:.1f}, BIC {bic:.1f})",
        "Converged": fit.estimate.converged,
    }


def _share_open(counts: Counts) -> str:
    share = counts.open_workouts / counts.workouts
    return f"{share:.1%} open ({counts.open_workouts:,.0f} of {counts.workouts:,.0f})"


def _blocks(fit: LoanFit) -> dict[str, dict[str, str]]:
    designs, family = fit.fitted_model.designs, fit.fitted_model.family
    dependence = [
        name
        for name in ("w", "b1", *family.body_shape, "rho", *PERSISTENCE)
        if name in fit.estimate.names
    ]
    blocks = {
        "PD (probit)": {f"pd_{term}": term for term in designs.pd.names},
        family.title: {f"lgd_{term}": term for term in designs.lgd_terms}
        | {name: name for name in family.ends},
        "Dependence": {name: name for name in dependence},
    }
    return {title: labels for title, labels in blocks.items() if labels}


def _implied(fit: LoanFit) -> dict[str, float]:
    law = fit.fitted_model
    values = {"Asset correlation, w^2": law.w**2}
    if not law.has_lgd:
        return values
    if scale := law.family.scale:  # other families have no normal driver to correlate
        share = law.b1**2 / (law.b1**2 + law.family.noise**2)
        values[f"LGD correlation, b1^2 / (b1^2 + {scale}^2)"] = share
        if fit.kind == "joint":
            values["Asset-LGD correlation"] = law.w * law.rho * np.sqrt(share)
    if fit.kind != "joint":
        values["Correlation of estimated factors"] = fit.findings.factor_correlation
    elif law.phi:
        values["Correlation of the factors' shocks"] = law.rho / greatest_correlation(*law.phi)
    if fit.info.counts.open_workouts and (means := fit.mean_lgds):
        values["Mean LGD, closed workouts only"], values["Mean LGD, corrected for open ones"] = (
            means
        )
    return values


def _remarks(fit: LoanFit) -> list[str]:
    family, counts, notes = fit.fitted_model.family, fit.info.counts, []
    if family.limits is not None:
        low, high = family.limits
        notes.append(
            f"LGDs outside [{low:.4g}, {high:.4g}] are censored: "
            f"{counts.zeros + counts.ones:,.0f} of them."
        )
    elif counts.zeros or counts.ones:
        seen = enumerate((counts.zeros, counts.ones))
        ends = " and ".join(f"{end} ({count:,.0f})" for end, count in seen if count)
        notes.append(f"LGDs of {ends} {family.at_ends}.")
    if timing := family.timing:
        shares = "" if timing.shares is None else " The masses shown are their long-run shares."
        notes.append(
            "Workouts that end at 0 or 1 take other times than the rest, as when cures close "
            f"sooner. The fit allows for that with {counted(timing.n_slopes, 'further parameter')}"
            f", which AIC and BIC count.{shares}"
        )
    if counts.open_workouts:
        notes.append(
            "The corrected mean LGD counts each open workout at the loss expected of it, given its "
            "time so far. The time is taken to depend on neither the covariates nor the cycle."
        )
    if fit.info.columns.weights is not None:
        notes.append(
            f"A row counts {fit.info.columns.weights!r} times, in the totals and in the standard "
            "errors. Those leave out the noise of any sampling that the weights undo."
        )
    if not fit.by_likelihood:
        notes.append(
            "Pooled LGD standard errors ignore that a period's LGDs move together."
            if fit.options.lgd_method == "pooled" and fit.options.cov_type == "hessian"
            else "The log-likelihood is the full one at these estimates, not its maximum."
        )
    notes += horizon_remarks(fit.fitted_model.designs.periods_per_year)
    notes += autocorrelation.remarks(fit) if fit.estimate.free else []
    count, phi = len(fit.periods), max(fit.fitted_model.phi, default=0)
    worth = count * (1 - phi) / (1 + phi)
    if phi > 0 and worth < _MANY_PERIODS:
        equivalent = f"{worth:.0f} independent ones" if worth >= 1.5 else "a single one"
        notes.append(
            f"At a persistence of {phi:.2f}, {count} periods say as much of the long run as "
            f"{equivalent} would. Loadings and persistence tend to be "
            "understated, and Wald and bootstrap intervals are too narrow. Use "
            "conf_int(method='profile'), which is calibrated for this."
        )
    elif count < _MANY_PERIODS:
        loadings = "w and b1 tend" if fit.fitted_model.has_lgd else "w tends"
        notes.append(
            f"With {len(fit.periods)} periods, {loadings} to be understated and Wald "
            "intervals are rough. Prefer profile intervals or the bootstrap."
        )
    return notes
