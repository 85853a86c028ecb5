"""A rate-series fit in a saved file. docs/saving.md describes the format.

Each key is declared once, in a `Record` that writes it, checks it and reads it.
"""

from typing import Any

import numpy as np

from .._errors import check_range
from .._notes import Severity
from ..inference.estimate import Estimate
from ..inference.fields import (
    Key,
    Nullable,
    Record,
    is_finite,
    is_not_negative,
    is_pair,
    is_periods,
    is_positive,
    require_shape,
)
from ..inference.records import estimate_record, notes_key
from .estimation import RANGES, Findings, FitOptions
from .fit import AggregateFit
from .kernel import Shape
from .sample import SeriesSample
from .series import RateSeries

Document = dict[str, Any]


def _sample(
    *,
    periods_per_year: Any,
    length_assumed: bool,
    alerts: Any,
    remarks: Any,
    delta2: float,
    transform: str,
    lgd_limit: Any,
    **fields: Any,
) -> SeriesSample:
    notes = alerts + remarks
    series = RateSeries(notes=notes, per_year=periods_per_year, assumed=length_assumed, **fields)
    for name in ("default_rate", "loss_rate", "steps"):
        require_shape(fields[name], (max(3, len(series.periods)),), name)
    return SeriesSample(series, Shape(delta2, transform), lgd_limit)


def _are_default_rates(rates: Any) -> bool:
    return is_finite(rates) and bool(((rates >= 0) & (rates <= 1)).all())


def _are_loss_rates(rates: Any) -> bool:
    return is_finite(rates) and bool((np.abs(rates) <= 1).all())


def _are_steps(steps: Any) -> bool:
    return isinstance(steps, np.ndarray) and bool((steps >= 1).all())


_SAMPLE = Record(
    _sample,
    periods=Key(is_periods, "series.periods"),
    default_rate=Key(_are_default_rates, "series.default_rate"),
    loss_rate=Key(_are_loss_rates, "series.loss_rate"),
    steps=Key(_are_steps, "series.steps"),
    periods_per_year=Key(Nullable(lambda n: is_positive(n) and n <= 366), "series.per_year"),
    length_assumed=Key(bool, "series.assumed"),
    fed_category=Key(Nullable(str), "series.fed_category"),
    alerts=notes_key(Severity.WARNING, "series.notes"),
    remarks=notes_key(Severity.REMARK, "series.notes"),
    delta2=Key(is_positive, "shape.delta2"),
    transform=Key({"corrected", "naive"}, "shape.transform"),
    lgd_limit=Nullable(lambda limit: is_pair(limit) or is_not_negative(limit)),
)


def _findings(alerts: Any, **fields: Any) -> Findings:
    findings = Findings(notes=alerts, **fields)
    if findings.persistence is not None:
        require_shape(findings.persistence, (2,), "persistence")
    return findings


def _fit(
    sample: SeriesSample, options: FitOptions, estimate: Estimate, findings: Findings
) -> AggregateFit:
    if estimate.names != options.names:
        raise ValueError("the estimates do not match the method")
    for name, value in estimate.by_name.items():
        if not (np.isnan(value) and findings.notes):  # an equation with no solution says why
            check_range(name, value, *RANGES[name])
    return AggregateFit(sample, options, estimate, findings)


_FIT = Record(
    _fit,
    estimate=estimate_record(values=np.ndarray),
    options=Record(
        FitOptions,
        method={"moments", "mle"},
        rho_a=Nullable(lambda value: type(value) in (int, float) and abs(value) < 1),
        dynamics=Nullable({"ar1"}),
        cov_type={"hac", "hessian"},
        maxiter=int,
    ),
    sample=_SAMPLE,
    findings=Record(
        _findings, lags=int, persistence=Nullable([float]), alerts=notes_key(Severity.WARNING)
    ),
)


def to_document(fit: AggregateFit) -> Document:
    """Return what a file of the present format holds of a fit."""
    return _FIT.write(fit)


def from_document(document: Document) -> AggregateFit:
    """Return the fit in a document of any released format, or raise ValueError if it is damaged."""
    if document["format_version"] == 1:
        document = _from_version_1(document)
    return _FIT.read(document | {"sample": {"fed_category": None} | document["sample"]})


def _from_version_1(old: Document) -> Document:
    """Migrate a document of version 1. A moment fit keeps its Newey-West errors.

    That version does not say whether rates are annualised, so their horizon is not known.
    """
    length = {"periods_per_year": None, "length_assumed": False}
    return old | {
        "options": old["method"] | {"method": old["method"]["name"]},
        "sample": old["series"] | old["shape"] | {"lgd_limit": old["lgd_limit"]} | length,
        "findings": {"lags": old["lags"], "persistence": None, "alerts": old["alerts"]},
    }
