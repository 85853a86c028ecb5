"""The contents of a loan-level summary: its facts, blocks, implied figures and notes."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import attempt, counted
from ..._notes import Note, phrase, warnings_first, warnings_in
from ..._phrases import PROFILE_INTERVALS
from ...data.periods.calendar import horizon, horizon_remarks
from ...inference.fit import Description, information_criteria
from ..core.macro_states import LONG_RUN, MacroStates
from . import autocorrelation, segment_summary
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
_PROFILE = phrase("profile intervals", "pdlgd fit --profile")


def describe(fit: LoanFit) -> Description:
    """Return all that a summary says, apart from the table of estimates."""
    of_sample, of_search = fit.info.notes, fit.findings.notes
    notes = [
        *map(Note.warning, fit.findings.refit_reasons),
        *warnings_in(of_sample),
        *of_search,
        *(note for note in of_sample if not note.is_warning),
        *_notes_on_lgds(fit),
        *segment_summary.notes(fit),
        *_notes_on_method(fit),
        *horizon_remarks(fit.fitted_model.designs.periods_per_year),
        *_notes_on_economy(fit),
        *_notes_on_periods(fit),
    ]
    implied = partial(_implied, fit)
    title, tables = _TITLES[fit.kind], segment_summary.tables(fit)
    return Description(title, _facts(fit), _blocks(fit), implied, warnings_first(notes), tables)


def factor_frame(fit: LoanFit) -> pd.DataFrame:
    """Return the frame that `LoanResults.factors` describes."""
    names = ["F", "F_sd", "G", "G_sd"] if fit.fitted_model.has_lgd else ["F", "F_sd"]
    columns = dict(zip(names, fit.findings.factors, strict=False))
    segments, each = fit.fitted_model.designs.segments, fit.findings.segment_factors
    if segments and each:
        for code, label in enumerate(segments.labels):
            columns |= {
                f"{name}[{label}]": own[:, code] for name, own in zip(names, each, strict=False)
            }
    return pd.DataFrame(columns, fit.periods)


def _facts(fit: LoanFit) -> dict[str, Any]:
    counts, options, periods = fit.info.counts, fit.options, fit.periods
    designs, facts = fit.fitted_model.designs, {}
    for name, design in {"PD formula": designs.pd, "LGD formula": designs.lgd}.items():
        if design.formula:
            facts[name] = design.formula.text
    facts["Periods"] = f"{len(periods)} ({periods[0]} to {periods[-1]})"
    if designs.segments:
        facts["Segments"] = f"{len(designs.segments)}, in {designs.segments.column!r}"
    facts["Horizon"] = horizon(designs.periods_per_year)
    facts["Observations"] = f"{counts.at_risk:,.0f} at risk, {counted(counts.defaults, 'default')}"
    if fit.fitted_model.has_lgd:
        facts["Observations"] += f", {counted(counts.lgds, 'LGD')}"
    if fit.fitted_model.workouts:
        still_open, total = counts.open_workouts, counts.workouts
        facts["Workouts"] = f"{still_open / total:.1%} open ({still_open:,.0f} of {total:,.0f})"
    facts["Method"] = f"{_METHODS[options.lgd_method]}, {fit.findings.nodes} quadrature nodes"
    if options.dynamics:
        facts["Factors"] = "AR(1), by expectation propagation"
    clustered = options.cov_type == "cluster"
    facts["Covariance"] = "clustered by period" if clustered else "inverse Hessian"
    aic, bic = information_criteria(fit, counts.at_risk)
    facts["Log-likelihood"] = f"{fit.estimate.llf:.3f} (AIC {aic:.1f}, BIC {bic:.1f})"
    return {**facts, "Converged": fit.estimate.converged}


def _blocks(fit: LoanFit) -> dict[str, dict[str, str]]:
    designs, family = fit.fitted_model.designs, fit.fitted_model.family
    pd_side = {f"pd_{term}": term for term in designs.pd.names}
    lgd_side = {f"lgd_{term}": term for term in designs.lgd_terms}
    lgd_side |= {name: name for name in family.ends}
    rest = {name: name for name in fit.estimate.names if name not in pd_side | lgd_side}
    blocks = {"PD (probit)": pd_side, family.title: lgd_side, "Dependence": rest}
    return {title: labels for title, labels in blocks.items() if labels}


def _implied(fit: LoanFit) -> dict[str, float]:
    values = segment_summary.implied(fit) if fit.fitted_model.segmented else _of_factors(fit)
    if fit.info.counts.open_workouts and fit.mean_lgds:
        closed, corrected = fit.mean_lgds
        values["Mean LGD, closed workouts only"] = closed
        values["Mean LGD, corrected for open ones"] = corrected
    return values


def _of_factors(fit: LoanFit) -> dict[str, float]:
    factors, family = fit.fitted_model.factors, fit.fitted_model.family
    values = {"Asset correlation, w^2": factors.asset_correlation}
    if not fit.fitted_model.has_lgd:
        return values
    if family.scale:  # other families have no normal driver to correlate
        share = factors.lgd_correlation(family.noise)
        values[f"LGD correlation, b1^2 / (b1^2 + {family.scale}^2)"] = share
        if fit.kind == "joint":
            values["Asset-LGD correlation"] = factors.default_lgd_correlation * np.sqrt(share)
    if fit.kind != "joint":
        values["Correlation of estimated factors"] = fit.findings.factor_correlation
    elif factors.dynamics:
        values["Correlation of the factors' shocks"] = factors.shock_correlation
    return values


def _notes_on_lgds(fit: LoanFit) -> list[Note]:
    family, counts, findings = fit.fitted_model.family, fit.info.counts, []
    if family.limits is not None:
        low, high = family.limits
        findings.append(
            f"LGDs outside [{low:.4g}, {high:.4g}] are censored: "
            f"{counts.zeros + counts.ones:,.0f} of them."
        )
    elif counts.zeros or counts.ones:
        seen = {0: counts.zeros, 1: counts.ones}
        ends = " and ".join(f"{end} ({count:,.0f})" for end, count in seen.items() if count)
        findings.append(f"LGDs of {ends} {family.at_ends}.")
    if timing := family.timing:
        shares = "" if timing.shares is None else " The masses shown are their long-run shares."
        findings.append(
            "Workouts that end at 0 or 1 differ in length from the rest, as when cures close "
            "sooner. The fit allows for that with "
            f"{counted(timing.n_slopes, 'further parameter')}, which AIC and BIC count.{shares}"
        )
    if counts.open_workouts:
        findings.append(
            "The corrected mean LGD counts each open workout at the loss expected of it, given its "
            "time so far. The time is taken to depend on neither the covariates nor the cycle."
        )
    return [Note(finding) for finding in findings]


def _notes_on_method(fit: LoanFit) -> list[Note]:
    findings = []
    if fit.info.columns.weights is not None:
        findings.append(
            f"A row counts {fit.info.columns.weights!r} times, in the totals and in the standard "
            "errors. Those leave out the noise of any sampling that the weights undo."
        )
    if fit.options.lgd_method == "pooled" and fit.options.cov_type == "hessian":
        findings.append("Pooled LGD standard errors ignore that a period's LGDs move together.")
    elif not fit.by_likelihood:
        findings.append("The log-likelihood is the full one at these estimates, not its maximum.")
    return [Note(finding) for finding in findings]


def _notes_on_economy(fit: LoanFit) -> list[Note]:
    macro = fit.fitted_model.designs.macro
    if macro is None:
        return []
    finding = (
        "With macro terms, a PD, a loss or capital is for one state of the economy: that of the "
        f"period which is scored, or for the fit's own book, that of {fit.periods[-1]}."
    )
    states = attempt(MacroStates.of, macro, fit.info.calendar)
    if isinstance(states, str):
        return [Note(finding)]
    return [Note(finding, LONG_RUN + f" averages over {states}.")]


def _notes_on_periods(fit: LoanFit) -> list[Note]:
    notes = autocorrelation.remarks(fit) if fit.estimate.free else []
    count, phi = len(fit.periods), fit.fitted_model.structure.persistence
    worth = count * (1 - phi) / (1 + phi)
    if phi > 0 and worth < _MANY_PERIODS:
        equivalent = f"{worth:.0f} independent ones" if worth >= 1.5 else "a single one"
        finding = (
            f"At a persistence of {phi:.2f}, {count} periods say only as much about the long run "
            f"as {equivalent} would. Loadings and persistence tend to be understated, and Wald "
            "and bootstrap intervals are too narrow."
        )
        notes.append(Note(finding, "Use " + PROFILE_INTERVALS + ", which is calibrated for this."))
    elif count < _MANY_PERIODS:
        loadings = "w and b1 tend" if fit.fitted_model.has_lgd else "w tends"
        finding = (
            f"With {count} periods, {loadings} to be understated and Wald intervals are rough."
        )
        notes.append(Note(finding, "Prefer " + _PROFILE + " or the bootstrap."))
    return notes
