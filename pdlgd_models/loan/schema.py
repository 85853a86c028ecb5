"""A loan-level fit in a saved file, key by key. docs/saving.md describes the format."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.design import Design
from ..inference.estimate import Estimate
from .families import FAMILIES
from .fit import Findings, FitOptions, LoanFit, predicting_values, shown_names
from .identification import Push, Undetermined
from .process import Designs, Process
from .sample.info import Columns, Counts, SampleInfo

Document = dict[str, Any]


def to_document(fit: LoanFit) -> Document:
    process, info, findings = fit.process, fit.info, fit.findings
    family, undetermined = process.family, process.undetermined
    return {
        "estimate": fit.estimate.state(),
        "options": {
            "lgd_method": fit.options.lgd_method,
            "cov_type": fit.options.cov_type,
            "maxiter": fit.options.maxiter,
        },
        "process": {
            "pd_design": process.designs.pd.state(),
            "lgd_design": process.designs.lgd.state(),
            "freq": process.designs.freq,
            "lgd_family": {"name": family.name, "masses": family.masses, "limits": family.limits},
            "undetermined": {
                "pd": undetermined.pd,
                "lgd": undetermined.lgd,
                "pushes": [{"sign": s, "direction": d} for s, d in undetermined.pushes],
            },
        },
        "sample": {
            "periods": info.periods,
            "columns": {
                "default": info.columns.default,
                "lgd": info.columns.lgd,
                "time": info.columns.time,
                "trials": info.columns.trials,
                "weights": info.columns.weights,
            },
            "separate_lgds": info.separate_lgds,
            "lgd_bounds": info.lgd_bounds,
            "clip": info.clip,
            "counts": {
                "at_risk": info.counts.at_risk,
                "defaults": info.counts.defaults,
                "lgds": info.counts.lgds,
                "zeros": info.counts.zeros,
                "ones": info.counts.ones,
                "lgd_periods": info.counts.lgd_periods,
            },
            "period_terms": info.period_terms,
            "period_level": info.period_level,
            "digest": info.digest,
            "signatures": info.signatures,
            "alerts": info.alerts,
            "remarks": info.remarks,
        },
        "findings": {
            "factors": findings.factors,
            "factor_correlation": findings.factor_correlation,
            "nodes": findings.nodes,
            "iterations": findings.iterations,
            "alerts": findings.alerts,
            "remarks": findings.remarks,
        },
    }


def from_document(document: Document) -> LoanFit:
    if document["format_version"] == 1:
        document = _from_version_1(document)
    kind, estimate = document["kind"], Estimate.from_state(document["estimate"])
    options, found = document["options"], document["findings"]
    findings = Findings(
        factors=found["factors"],
        factor_correlation=found["factor_correlation"],
        nodes=found["nodes"],
        iterations=found["iterations"],
        alerts=found["alerts"],
        remarks=found["remarks"],
    )
    return LoanFit(
        kind,
        estimate,
        _process(document["process"], kind, estimate, findings.factor_correlation),
        _info(document["sample"]),
        FitOptions(options["lgd_method"], options["cov_type"], options["maxiter"]),
        findings,
        data=None,
    )


def _process(saved: Document, kind: str, estimate: Estimate, correlation: float) -> Process:
    sides = Design.from_state(saved["pd_design"]), Design.from_state(saved["lgd_design"])
    designs, named, loose = (
        Designs(*sides, saved["freq"]),
        saved["lgd_family"],
        saved["undetermined"],
    )
    family = FAMILIES[named["name"]](tuple(named["masses"]), _pair(named["limits"]))
    if estimate.names != shown_names(kind, designs.layout(family)):
        raise ValueError("the estimates do not match the formulas")
    pushes = [Push(push["sign"], push["direction"]) for push in loose["pushes"]]
    values = predicting_values(kind, estimate, correlation)
    return Process.of(values, family, designs, Undetermined(loose["pd"], loose["lgd"], pushes))


def _info(saved: Document) -> SampleInfo:
    names, counts = saved["columns"], saved["counts"]
    return SampleInfo(
        periods=saved["periods"],
        columns=Columns(
            default=names["default"],
            lgd=names["lgd"],
            time=names["time"],
            trials=names["trials"],
            weights=names["weights"],
        ),
        separate_lgds=saved["separate_lgds"],
        lgd_bounds=saved["lgd_bounds"],
        clip=_pair(saved["clip"]),
        counts=Counts(
            at_risk=counts["at_risk"],
            defaults=counts["defaults"],
            lgds=counts["lgds"],
            zeros=counts["zeros"],
            ones=counts["ones"],
            lgd_periods=counts["lgd_periods"],
        ),
        period_terms=saved["period_terms"],
        period_level=saved["period_level"],
        digest=saved["digest"],
        signatures=saved["signatures"],
        alerts=saved["alerts"],
        remarks=saved["remarks"],
    )


def _pair(ends: list[float] | None) -> tuple[float, float] | None:
    return None if ends is None else (ends[0], ends[1])


def _from_version_1(old: Document) -> Document:
    """Version 1 kept no `freq`, no name for the trials, and a finite stand-in for a PD of 0."""
    setting, loose = old["setting"], old["findings"]["loose"]
    n_pd = len(setting["pd_design"]["names"])
    pd_loose, lgd_loose = (part[:, part.any(axis=0)] for part in (loose[:n_pd], loose[n_pd:]))
    # The stand-in lies far out along the loose directions, on the side of each class's outcome.
    beta = old["estimate"]["values"][:n_pd]
    push = pd_loose @ np.linalg.lstsq(pd_loose, beta, rcond=None)[0]
    return old | {
        "options": old["method"],
        "process": {
            "pd_design": setting["pd_design"],
            "lgd_design": setting["lgd_design"],
            "freq": _implied_freq(setting["periods"]),
            "lgd_family": {
                "name": "logit",
                "masses": setting["masses"],
                "limits": setting["limits"],
            },
            "undetermined": {
                "pd": pd_loose,
                "lgd": lgd_loose,
                "pushes": [{"sign": sign, "direction": push} for sign in (-1, 1) if push.any()],
            },
        },
        "sample": setting
        | {
            "columns": setting["columns"] | {"trials": None, "weights": None},
            "separate_lgds": False,
            "clip": None,  # only resampling needs it, which a saved fit cannot do
        },
    }


def _implied_freq(periods: pd.Index) -> str | None:
    if isinstance(periods, pd.PeriodIndex):
        return {"Q": "quarter", "M": "month"}.get(periods.freqstr[0])
    years = (
        pd.api.types.is_integer_dtype(periods) and 1800 <= periods.min() <= periods.max() <= 2200
    )
    return "year" if years else None
