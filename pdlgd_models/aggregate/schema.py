"""A rate-series fit in a saved file, key by key. docs/saving.md describes the format."""

from typing import Any

from ..inference.estimate import Estimate
from .estimation import Findings, FitOptions
from .fit import AggregateFit
from .kernel import Shape
from .sample import SeriesSample
from .series import RateSeries

Document = dict[str, Any]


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
            "alerts": series.alerts,
            "remarks": series.remarks,
            "delta2": sample.shape.delta2,
            "transform": sample.shape.transform,
            "lgd_limit": sample.lgd_limit,
        },
        "findings": {
            "lags": fit.findings.lags,
            "persistence": fit.findings.persistence,
            "alerts": fit.findings.alerts,
        },
    }


def from_document(document: Document) -> AggregateFit:
    if document["format_version"] == 1:
        document = _from_version_1(document)
    saved, chosen, found = document["sample"], document["options"], document["findings"]
    series = RateSeries(
        periods=saved["periods"],
        default_rate=saved["default_rate"],
        loss_rate=saved["loss_rate"],
        steps=saved["steps"],
        alerts=saved["alerts"],
        remarks=saved["remarks"],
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
    sample = SeriesSample(series, Shape(saved["delta2"], saved["transform"]), saved["lgd_limit"])
    findings = Findings(found["alerts"], found["lags"], found["persistence"])
    return AggregateFit(sample, options, estimate, findings)


def _from_version_1(old: Document) -> Document:
    """A moment fit keeps the Newey-West errors that it was saved with."""
    return old | {
        "options": old["method"] | {"method": old["method"]["name"]},
        "sample": old["series"] | old["shape"] | {"lgd_limit": old["lgd_limit"]},
        "findings": {"lags": old["lags"], "persistence": None, "alerts": old["alerts"]},
    }
