"""A loan-level fit in a saved file, key by key. docs/saving.md describes the format."""

from dataclasses import asdict, replace

import numpy as np

from ..._notes import Note
from ...data.formula.design import Design
from ...data.formula.terms import is_constant
from ...data.formula.transforms import is_state
from ...data.macro.history import Macro, Parts
from ...data.macro.lags import MOST_LAG
from ...data.periods.calendar import Calendar
from ...data.periods.numeric_labels import READINGS
from ...data.periods.reading import MONTHS_IN
from ...data.workout_columns import WorkoutColumns
from ...inference.estimate import ESTIMATE_FIELDS, Estimate
from ...inference.fields import (
    check_fields,
    is_finite,
    is_pair,
    is_periods,
    is_positive,
    require_shape,
)
from ...inference.history_check import COLUMNS, TrackRecord
from ..core.designs import Designs
from ..core.evidence import Evidence, History
from ..core.families import SAVED_FAMILIES
from ..core.families.end_timing import DEGREE, EndTiming
from ..core.fitted_model import FittedModel
from ..core.identification import Push, Undetermined
from ..core.workouts import WorkoutDistribution
from ..fit.record import (
    HIDDEN,
    Findings,
    FitOptions,
    LoanFit,
    checked_vector,
    predicting_values,
    shown_names,
)
from ..sample.info import Columns, Counts, SampleInfo
from .migration import Document, migrated

_LARGEST_SCALE = 1e4  # of b1 and b2; grids over the LGD's index grow with them
_LARGEST_TIMING = 200  # likewise, of a log time or a slope on it
_DESIGN = {"formula": (str, None), "names": [str], "spans": {str: is_pair}}
_FORMULA = {
    "columns": [str],
    "constants": {str: is_constant},
    "computed": {str: str},
    "levels": {str: [lambda level: isinstance(level, str | int | float)]},
    "transforms": {str: [lambda state: isinstance(state, dict) and is_state(state)]},
}
_MACRO = {
    "time": str,
    "reads": {str: {"variable": str, "back": int}},
    "periods": is_periods,
    "history": {str: np.ndarray},
    "months": lambda months: type(months) is int and months in (0, 1, 2, 3, 4, 6, 12),
    "reading": (set(READINGS), None),
    "lag_step": lambda step: type(step) is int and 0 < step < MOST_LAG,
    "parts": {str: {"months": int, "ticks": is_finite, "values": is_finite}},
}
_TIMING = {
    "centre": float,
    "span": is_pair,
    "coefficients": is_finite,
    "shares": ([lambda share: share == 0 or is_positive(share)], None),
}
_EVIDENCE = dict.fromkeys(["pull", "precision", "rows", "within"], np.ndarray)
_FAMILY = {
    "name": set(SAVED_FAMILIES),
    "masses": [{"p_zero", "p_one"}],
    "cuts": [{"cut_zero", "cut_one"}],
    "limits": (is_pair, None),
    "timing": (_TIMING, None),
}
_WORKOUTS = {
    "time": str,
    "open": (str, None),
    "instant": is_positive,
    "times": is_finite,
    "chances": is_finite,
    "beyond": lambda share: share == 0 or (is_positive(share) and share < 1),
    "counts": is_pair,
    "mean_lgds": lambda means: isinstance(means, list) and is_pair(sorted(means)),
}
_FIELDS = {
    "kind": set(HIDDEN),
    "estimate": ESTIMATE_FIELDS | {"values": is_finite},
    "options": {"lgd_method": str, "cov_type": str, "maxiter": int, "dynamics": ({"ar1"}, None)},
    "process": {
        "pd_design": _DESIGN,
        "lgd_design": _DESIGN,
        "freq": (set(MONTHS_IN), None),
        "periods_per_year": (is_positive, None),
        "macro": (_MACRO, None),
        "lgd_family": _FAMILY,
        "history": ({"pd": _EVIDENCE, "lgd": _EVIDENCE}, None),
        "undetermined": {
            "pd": is_finite,
            "lgd": is_finite,
            "pushes": [{"sign": lambda sign: sign in (-1, 1), "direction": is_finite}],
        },
    },
    "sample": {
        "periods": is_periods,
        "calendar": {
            "ticks": is_finite,
            "per_year": (is_positive, None),
            "months": _MACRO["months"],
            "ordered": bool,
            "reading": _MACRO["reading"],
        },
        "columns": {"default": str, "time": str}
        | dict.fromkeys(["lgd", "trials", "weights", "obligor"], (str, None)),
        "separate_lgds": bool,
        "lgd_bounds": str,
        "clip": (is_pair, None),
        "counts": {"at_risk": is_positive, "defaults": is_positive, "lgd_periods": int}
        | dict.fromkeys(["lgds", "zeros", "ones"], lambda count: count == 0 or is_positive(count)),
        "period_terms": [int],
        "period_level": [str],
        "digest": str,
        "signatures": {str: [float]},
        "alerts": [str],
        "remarks": [str],
    },
    "workouts": (_WORKOUTS, None),
    "findings": {
        "factors": np.ndarray,
        "factor_correlation": float,
        "lgd_sums": (is_finite, None),
        "realised_lgds": (is_finite, None),
        "track_record": (is_finite, None),
        "mean_loss_limits": (is_pair, None),
        "independence_pvalue": (lambda p: type(p) in (int, float) and 0 <= p <= 1, None),
        "refit_reasons": [str],
        "nodes": int,
        "iterations": int,
        "alerts": [str],
        "remarks": [str],
    },
}


def to_document(fit: LoanFit) -> Document:
    fitted_model, info, findings = fit.fitted_model, fit.info, fit.findings
    family, undetermined = fitted_model.family, fitted_model.undetermined
    record, pvalue = findings.track_record, findings.independence_pvalue
    return {
        "estimate": fit.estimate.state(),
        "options": {
            "lgd_method": fit.options.lgd_method,
            "cov_type": fit.options.cov_type,
            "maxiter": fit.options.maxiter,
            "dynamics": fit.options.dynamics,
        },
        "process": {
            "pd_design": fitted_model.designs.pd.state(),
            "lgd_design": fitted_model.designs.lgd.state(),
            "freq": fitted_model.designs.freq,
            "periods_per_year": fitted_model.designs.periods_per_year,
            "macro": fitted_model.designs.macro and _macro_document(fitted_model.designs.macro),
            "lgd_family": {
                "name": family.name,
                "masses": family.masses,
                "cuts": [name for name in family.ends if name not in family.masses],
                "limits": family.limits,
                "timing": family.timing and asdict(family.timing),
            },
            "history": fitted_model.history and _history_document(fitted_model.history),
            "undetermined": {
                "pd": undetermined.pd,
                "lgd": undetermined.lgd,
                "pushes": [{"sign": s, "direction": d} for s, d in undetermined.pushes],
            },
        },
        "sample": {
            "periods": info.calendar.labels,
            "calendar": info.calendar.state(),
            "columns": {
                "default": info.columns.default,
                "lgd": info.columns.lgd,
                "time": info.columns.time,
                "trials": info.columns.trials,
                "weights": info.columns.weights,
                "obligor": info.columns.obligor,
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
        "workouts": _workouts_document(fit),
        "findings": {
            "factors": findings.factors,
            "factor_correlation": findings.factor_correlation,
            "lgd_sums": fit.lgd_sums,
            "realised_lgds": fit.realised_lgds,
            "track_record": record and record.by_period,
            "mean_loss_limits": record and record.mean_limits,
            "independence_pvalue": None if np.isnan(pvalue) else pvalue,
            "refit_reasons": findings.refit_reasons,
            "nodes": findings.nodes,
            "iterations": findings.iterations,
            "alerts": findings.alerts,
            "remarks": findings.remarks,
        },
    }


def _workouts_document(fit: LoanFit) -> Document | None:
    columns, law, counts = (
        fit.fitted_model.designs.workout,
        fit.fitted_model.workouts,
        fit.info.counts,
    )
    if columns is None or law is None:
        return None
    return {
        "time": columns.time,
        "open": columns.is_open,
        "instant": columns.instant,
        "times": law.times,
        "chances": law.chances,
        "beyond": law.beyond,
        "counts": [counts.open_workouts, counts.workouts],
        "mean_lgds": fit.mean_lgds,
    }


def _history_document(history: History) -> Document:
    return {
        name: {"pull": e.pull, "precision": e.precision, "rows": e.rows, "within": e.within}
        for name, e in (("pd", history.pd), ("lgd", history.lgd))
    }


def _macro_document(macro: Macro) -> Document:
    return {
        "time": macro.time,
        "reads": {name: {"variable": x, "back": back} for name, (x, back) in macro.reads.items()},
        "periods": macro.periods,
        "history": macro.history,
        "months": macro.months,
        "reading": macro.reading,
        "lag_step": macro.lag_step,
        "parts": {variable: asdict(own) for variable, own in macro.parts.items()},
    }


def from_document(document: Document) -> LoanFit:
    document = migrated(document)
    check_fields(document, _FIELDS)
    found, options = document["findings"], document["options"]
    periods, cases = len(document["sample"]["periods"]), document["workouts"]
    require_shape(found["factors"], (periods, 4), "factors")
    for key, rows in {"lgd_sums": [2], "realised_lgds": [], "track_record": [len(COLUMNS)]}.items():
        if found[key] is not None:
            require_shape(found[key], (*rows, periods), key)
    record, pvalue = found["track_record"], found["independence_pvalue"]
    kind, estimate = document["kind"], Estimate.from_state(document["estimate"])
    findings = Findings(
        factors=found["factors"],
        factor_correlation=found["factor_correlation"],
        nodes=found["nodes"],
        iterations=found["iterations"],
        notes=[*map(Note.warning, found["alerts"]), *map(Note, found["remarks"])],
        mean_lgds=cases and _pair(cases["mean_lgds"]),
        lgd_sums=found["lgd_sums"],
        realised_lgds=found["realised_lgds"],
        track_record=None
        if record is None
        else TrackRecord(record, _pair(found["mean_loss_limits"])),
        independence_pvalue=np.nan if pvalue is None else pvalue,
        refit_reasons=tuple(found["refit_reasons"]),
    )
    info, dynamics = _info(document["sample"], cases), options["dynamics"]
    fitted_model = _fitted_model(
        document["process"], cases, kind, estimate, findings.factor_correlation, dynamics
    )
    history = _history(
        document["process"]["history"], fitted_model, info.calendar, estimate.converged
    )
    return LoanFit(
        kind,
        estimate,
        replace(fitted_model, history=history),
        info,
        FitOptions(options["lgd_method"], options["cov_type"], options["maxiter"], dynamics),
        findings,
        data=None,
    )


def _fitted_model(
    saved: Document,
    cases: Document | None,
    kind: str,
    estimate: Estimate,
    correlation: float,
    dynamics: str | None,
) -> FittedModel:
    sides = _design(saved["pd_design"]), _design(saved["lgd_design"])
    macro = saved["macro"] and _macro(saved["macro"])
    columns, law = _workouts(cases) if cases else (None, None)
    designs = Designs(*sides, saved["freq"], saved["periods_per_year"], macro, columns)
    named, loose = saved["lgd_family"], saved["undetermined"]
    family = SAVED_FAMILIES[named["name"]](
        (*named["masses"], *named["cuts"]), _pair(named["limits"])
    )
    if named["timing"] is not None:
        if cases is None or not family.ends:
            raise ValueError("the timing of the ends needs workouts, and ends")
        family = replace(family, timing=_timing(named["timing"], bool(family.masses)))
    if list(family.ends) != [name for name in family.end_parameters if name in family.ends]:
        raise ValueError("the LGD family has no such ends")
    layout = designs.layout(family, dynamics)
    if estimate.names != shown_names(kind, layout):
        raise ValueError("the estimates do not match the formulas")
    pushes = [Push(push["sign"], push["direction"]) for push in loose["pushes"]]
    for side, terms in (("pd", designs.pd.names), ("lgd", designs.lgd_terms)):
        require_shape(loose[side], (len(terms), None), "undetermined")
    for push in pushes:
        require_shape(push.direction, (len(designs.pd.names),), "undetermined")
    values = predicting_values(kind, estimate, correlation)
    checked_vector("joint", layout, family, values)
    if any(abs(values.get(name, 0)) > _LARGEST_SCALE for name in ("b1", "b2")):
        raise ValueError("the spread of the LGD is beyond any fit's")
    if family.limits is not None and not 0 <= family.limits[0] < family.limits[1] <= 1:
        raise ValueError("the censoring limits are not in [0, 1]")
    if family.limits is not None and "censor" not in family.lgd_bounds:
        raise ValueError("the LGD family has no censoring limits")
    undetermined = Undetermined(loose["pd"], loose["lgd"], pushes)
    return FittedModel.of(values, family, designs, undetermined, workouts=law)


def _timing(saved: Document, of_masses: bool) -> EndTiming:
    coefficients, shares, (low, high) = saved["coefficients"], saved["shares"], saved["span"]
    require_shape(coefficients, (DEGREE + 1, 2), "the timing of the ends")
    if of_masses:
        require_shape(shares, (2,), "the timing of the ends")
    sizes = [*coefficients[1:].ravel(), saved["centre"], low, high]
    plausible = (np.abs(sizes) < _LARGEST_TIMING).all()
    if not plausible or (shares is not None and not (of_masses and sum(shares) < 1)):
        raise ValueError("the timing of the ends is not one that a fit gives")
    return EndTiming(saved["centre"], (low, high), coefficients, _pair(shares))


def _workouts(saved: Document) -> tuple[WorkoutColumns, WorkoutDistribution]:
    times, chances = saved["times"], saved["chances"]
    require_shape(times, (None,), "the workout times")
    require_shape(chances, times.shape, "the workout times")
    rising = (np.diff(times, prepend=0) > 0).all()
    if not (
        rising and (chances > 0).all() and abs(chances.sum() - 1) < 1e-9 and saved["counts"][1] > 0
    ):
        raise ValueError("the workout times are not a distribution")
    columns = WorkoutColumns(saved["time"], saved["open"], saved["instant"])
    return columns, WorkoutDistribution(times, chances, saved["beyond"])


def _history(
    saved: Document | None, fitted_model: FittedModel, calendar: Calendar, converged: bool
) -> History | None:
    if (saved is None) != (fitted_model.dynamics is None):
        raise ValueError("the history does not match the dynamics")
    if saved is None:
        return None
    sides, periods = [], len(calendar.labels)
    for side, terms in (
        (saved["pd"], len(fitted_model.beta)),
        (saved["lgd"], len(fitted_model.alpha)),
    ):
        shapes = {"pull": (periods,), "precision": (periods,), "rows": (periods, terms)}
        for key, shape in (shapes | {"within": (terms, terms)}).items():
            require_shape(side[key], shape, "the history")
            if converged and not is_finite(side[key]):
                raise ValueError("the history is not finite")
        sides.append(Evidence(side["pull"], side["precision"], side["rows"], side["within"]))
    if (calendar.steps < 1).any() or any((side.precision < 0).any() for side in sides):
        raise ValueError("the history is not that of a calendar's periods")
    return History(calendar.steps_back, *sides)


def _design(saved: Document) -> Design:
    if saved["formula"] is not None:
        check_fields(saved, _FORMULA, "a design's ")
    return Design.from_state(saved)


def _macro(saved: Document) -> Macro:
    reads = {name: (read["variable"], read["back"]) for name, read in saved["reads"].items()}
    periods, months = saved["periods"], saved["months"]
    for variable, _ in reads.values():
        require_shape(saved["history"][variable], periods.shape, "the macro history")
    ticks = (
        periods.dtype.kind == "i" and 0 < periods.min() * months <= periods.max() * months < 10**6
    )
    if (
        not periods.is_unique
        or (months and not ticks)
        or any(k > MOST_LAG for _, k in reads.values())
    ):
        raise ValueError("the macro history's periods are not a calendar's")
    parts = {}
    for variable, own in saved["parts"].items():
        require_shape(own["values"], (len(own["ticks"]),), "the macro history's parts")
        if not 0 < own["months"] < months or (np.diff(own["ticks"]) <= 0).any():
            raise ValueError("the macro history's parts are not those of its periods")
        ticks = own["ticks"].clip(0, 10**6).astype(np.int64)
        parts[variable] = Parts(own["months"], ticks, own["values"])
    return Macro(
        time=saved["time"],
        reads=reads,
        periods=periods,
        history=saved["history"],
        months=months,
        reading=saved["reading"],
        parts=parts,
        lag_step=saved["lag_step"],
    )


def _info(saved: Document, cases: Document | None) -> SampleInfo:
    names, counts, calendar = saved["columns"], saved["counts"], saved["calendar"]
    require_shape(calendar["ticks"], saved["periods"].shape, "ticks")
    require_shape(saved["period_terms"], (2,), "period_terms")
    for sums in saved["signatures"].values():
        require_shape(sums, (2,), "signatures")
    if counts["defaults"] >= counts["at_risk"] or (names["lgd"] is not None and not counts["lgds"]):
        raise ValueError("the counts contradict each other")
    return SampleInfo(
        calendar=Calendar(
            labels=saved["periods"],
            ticks=calendar["ticks"].clip(-(2**62), 2**62).astype(np.int64),
            per_year=calendar["per_year"],
            months=calendar["months"],
            ordered=calendar["ordered"],
            reading=calendar["reading"],
        ),
        columns=Columns(
            default=names["default"],
            lgd=names["lgd"],
            time=names["time"],
            trials=names["trials"],
            weights=names["weights"],
            obligor=names["obligor"],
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
            workouts=cases["counts"][1] if cases else 0,
            open_workouts=cases["counts"][0] if cases else 0,
        ),
        period_terms=saved["period_terms"],
        period_level=saved["period_level"],
        digest=saved["digest"],
        signatures=saved["signatures"],
        notes=[*map(Note.warning, saved["alerts"]), *map(Note, saved["remarks"])],
    )


def _pair(ends: list[float] | None) -> tuple[float, float] | None:
    return None if ends is None else (ends[0], ends[1])
