"""Saved loan-level fits of earlier formats, brought to the present one."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError
from ...data.macro.history import steps_in_period
from ...data.periods.calendar import Calendar
from ...data.periods.reading import read_periods

Document = dict[str, Any]

_COUNTED_TWICE = (
    "This fit was saved by a release that assumed that cures and total losses take as long as "
    "other workouts. If they close sooner, its LGDs and capital are too low. Fit it again."
)
_SHORT_LAGS = (
    "This fit was saved by a release that counted its lags in the macro table's steps, which are "
    "shorter than its periods. It predicts with those lags, but cannot project. Fit it again."
)


def migrated(document: Document) -> Document:
    """Return a document of any released format in the present one."""
    if document["format_version"] < 2:
        document = _from_version_1(document)
    if document["format_version"] < 3:
        document = _from_version_2(document)
    return document


def _from_version_2(old: Document) -> Document:
    """Version 2 could leave out the keys that a fit had no use for.

    It kept no test of rho, no limits on the mean loss, no profile of its sample and no macro values
    within a period. Its LGDs were capped, its ends had no timing, and it had no segments.
    """
    fitted_model, sample, cases = old["process"], old["sample"], old.get("workouts")
    family = {"cuts": []} | fitted_model["lgd_family"] | {"timing": None}
    found = {"lgd_sums": None, "track_record": None} | old["findings"]
    as_given = not sample["counts"]["ones"] and sample["lgd_bounds"] in ("mass", "raise")
    counted_twice = cases is not None and bool(family["masses"] or family["cuts"])
    macro = fitted_model["macro"] and fitted_model["macro"] | {
        "parts": {},
        "lag_step": 1,
        "windows": {},
    }
    reasons = [_COUNTED_TWICE] if counted_twice else []
    if macro and _has_short_lags(macro, sample["periods"]):
        reasons.append(_SHORT_LAGS)
    added = {
        "realised_lgds": found["lgd_sums"][0]
        if as_given and found["lgd_sums"] is not None
        else None,
        "mean_loss_limits": None,
        "development": None,
        "independence_pvalue": None,
        "refit_reasons": reasons,
        "segment_factors": None,
        "own_correlation": None,
    }
    parts = {"lgd_family": family, "macro": macro, "segments": None}
    return old | {
        "options": {"dynamics": None} | old["options"],
        "process": {"history": None} | fitted_model | parts,
        "sample": sample | {"segment_counts": None},
        "workouts": cases,
        "findings": found | added,
    }


def _has_short_lags(macro: Document, periods: pd.Index) -> bool:
    lagged = any(read["back"] for read in macro["reads"].values())
    return lagged and not macro["months"] and steps_in_period(periods, macro["periods"]) > 1


def _from_version_1(old: Document) -> Document:
    """Version 1 kept no calendar, no name for the trials, and a finite value in place
    of a PD of 0.
    """
    setting, loose = old["setting"], old["findings"]["loose"]
    n_pd = len(setting["pd_design"]["names"])
    pd_loose, lgd_loose = (part[:, part.any(axis=0)] for part in (loose[:n_pd], loose[n_pd:]))
    # That value lies far out along the loose directions, on the side of each class's outcome.
    beta = old["estimate"]["values"][:n_pd]
    push = pd_loose @ np.linalg.lstsq(pd_loose, beta, rcond=None)[0]
    added: Document = {"computed": {}, "spans": {}}
    calendar = _implied_calendar(setting["periods"])
    return old | {
        "options": old["method"],
        "process": {
            "pd_design": setting["pd_design"] | added,
            "lgd_design": setting["lgd_design"] | added,
            "freq": _implied_freq(setting["periods"]),
            "periods_per_year": calendar.per_year,
            "macro": None,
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
            "columns": setting["columns"] | dict.fromkeys(["trials", "weights", "obligor"]),
            "calendar": vars(calendar) | {"ticks": calendar.ticks.astype(float)},
            "separate_lgds": False,
            "clip": None,  # only resampling needs it, which a saved fit cannot do
        },
    }


def _implied_calendar(periods: pd.Index) -> Calendar:
    """Infer the calendar from the labels. They stay in the saved order, which was that of their
    text.
    """
    try:
        read = read_periods([periods.to_series()])
    except PDLGDError:
        return Calendar(periods, np.arange(len(periods)), ordered=False)
    return replace(read.calendar, ticks=read.calendar.ticks[read.codes[0]])


def _implied_freq(periods: pd.Index) -> str | None:
    if isinstance(periods, pd.PeriodIndex):
        return {"Q": "quarter", "M": "month"}.get(periods.freqstr[0])
    years = (
        pd.api.types.is_integer_dtype(periods) and 1800 <= periods.min() <= periods.max() <= 2200
    )
    return "year" if years else None
