"""A rate-series fit in a saved file, key by key. docs/saving.md describes the format."""

from typing import Any

import numpy as np

from .._errors import check_range
from .._notes import Note, warnings_in
from ..inference.estimate import ESTIMATE_FIELDS, Estimate
from ..inference.old_fields import (
    check_fields,
    is_finite,
    is_pair,
    is_periods,
    is_positive,
    require_shape,
)
from .estimation import RANGES, Findings, FitOptions
from .fit import AggregateFit
from .kernel import Shape
from .sample import SeriesSample
from .series import RateSeries

Document = dict[str, Any]

_FIELDS = {
    "estimate": ESTIMATE_FIELDS,
    "options": {
        "method": {"moments", "mle"},
        "rho_a": (lambda value: type(value) in (int, float) and abs(value) < 1, None),
        "dynamics": ({"ar1"}, None),
        "cov_type": {"hac", "hessian"},
        "maxiter": int,
    },
    "sample": {
        "periods": is_periods,
        "default_rate": lambda rates: is_finite(rates) and ((rates >= 0) & (rates <= 1)).all(),
        "loss_rate": lambda rates: is_finite(rates) and (np.abs(rates) <= 1).all(),
        "steps": lambda steps: isinstance(steps, np.ndarray) and (steps >= 1).all(),
        "periods_per_year": (lambda count: is_positive(count) and count <= 366, None),
        "length_assumed": bool,
        "fed_category": (str, None),
        "alerts": [str],
        "remarks": [str],
        "delta2": is_positive,
        "transform": {"corrected", "naive"},
        "lgd_limit": (lambda limit: is_pair(limit) or limit == 0 or is_positive(limit), None),
    },
    "findings": {"lags": int, "persistence": ([float], None), "alerts": [str]},
}


def to_document(fit: AggregateFit) -> Document:
    sample, series, options = fit.sample, fit.sample.series, fit.options
    return {
        "estimate": fit.estimate.state(),
        "options": {
            "method": options.method,
            "rho_a": options.rho_a,
            "dynamics": options.dynamics,
            "cov_type": options.cov_type,
            "maxiter": options.maxiter,
        },
        "sample": {
            "periods": series.periods,
            "default_rate": series.default_rate,
            "loss_rate": series.loss_rate,
            "steps": series.steps,
            "periods_per_year": series.per_year,
            "length_assumed": series.assumed,
            "fed_category": series.fed_category,
            "alerts": warnings_in(series.notes),
            "remarks": [note for note in series.notes if not note.is_warning],
            "delta2": sample.shape.delta2,
            "transform": sample.shape.transform,
            "lgd_limit": sample.lgd_limit,
        },
        "findings": {
            "lags": fit.findings.lags,
            "persistence": fit.findings.persistence,
            "alerts": fit.findings.notes,
        },
    }


def from_document(document: Document) -> AggregateFit:
    if document["format_version"] == 1:
        document = _from_version_1(document)
    document = document | {"sample": {"fed_category": None} | document["sample"]}
    check_fields(document, _FIELDS)
    saved, chosen, found = document["sample"], document["options"], document["findings"]
    for name in ("default_rate", "loss_rate", "steps"):
        require_shape(saved[name], (max(3, len(saved["periods"])),), name)
    if found["persistence"] is not None:
        require_shape(found["persistence"], (2,), "persistence")
    series = RateSeries(
        periods=saved["periods"],
        default_rate=saved["default_rate"],
        loss_rate=saved["loss_rate"],
        steps=saved["steps"],
        notes=[*map(Note.warning, saved["alerts"]), *map(Note, saved["remarks"])],
        per_year=saved["periods_per_year"],
        assumed=saved["length_assumed"],
        fed_category=saved["fed_category"],
    )
    options = FitOptions(
        method=chosen["method"],
        rho_a=chosen["rho_a"],
        dynamics=chosen["dynamics"],
        cov_type=chosen["cov_type"],
        maxiter=chosen["maxiter"],
    )
    estimate = Estimate.from_state(document["estimate"])
    if estimate.names != options.names:
        raise ValueError("the estimates do not match the method")
    for name, value in zip(estimate.names, estimate.values.tolist(), strict=True):
        if not (np.isnan(value) and found["alerts"]):  # an equation with no solution says why
            check_range(name, value, *RANGES[name])
    sample = SeriesSample(series, Shape(saved["delta2"], saved["transform"]), saved["lgd_limit"])
    findings = Findings([*map(Note.warning, found["alerts"])], found["lags"], found["persistence"])
    return AggregateFit(sample, options, estimate, findings)


def _from_version_1(old: Document) -> Document:
    """A moment fit keeps the Newey-West errors that it was saved with.

    Version 1 does not say whether rates are annualised, so their horizon is not known.
    """
    length = {"periods_per_year": None, "length_assumed": False}
    return old | {
        "options": old["method"] | {"method": old["method"]["name"]},
        "sample": old["series"] | old["shape"] | {"lgd_limit": old["lgd_limit"]} | length,
        "findings": {"lags": old["lags"], "persistence": None, "alerts": old["alerts"]},
    }
