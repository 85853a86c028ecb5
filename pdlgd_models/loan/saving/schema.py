"""A loan-level fit in a saved file. docs/saving.md describes the format.

Each key is declared once, in a `Record` that writes it, checks it and reads it. The function that a
record builds with refuses values that are each of the right type but contradict one another.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._notes import Severity
from ...data.periods.calendar import Calendar
from ...inference.estimate import Estimate
from ...inference.fields import (
    PAIR,
    Converted,
    Key,
    Nullable,
    Record,
    is_finite,
    is_not_negative,
    is_periods,
    is_positive,
    require_shape,
)
from ...inference.history_check import COLUMNS, TrackRecord
from ...inference.records import estimate_record, notes_key
from ...numerics import Array
from ..core.factors import HIDDEN
from ..core.factors.evidence import FactorEstimates
from ..core.segments import Segments
from ..fit.estimator import Findings, FitOptions
from ..fit.open_workouts import LgdSums
from ..fit.record import LoanFit
from ..sample.info import Columns, Counts, SampleInfo
from ..sample.segments import SEGMENT_COUNTS
from .designs import READING, is_months
from .development import DEVELOPMENT, check_development
from .migration import Document, migrated
from .model import MODEL, WORKOUTS, SavedModel, SavedWorkouts


def _sample_info(
    periods: Any, calendar: Any, alerts: Any, remarks: Any, **fields: Any
) -> SampleInfo:
    """Build a `SampleInfo`, and refuse shapes and counts that contradict each other."""
    info = SampleInfo(calendar=Calendar(periods, **calendar), notes=alerts + remarks, **fields)
    require_shape(info.calendar.ticks, periods.shape, "ticks")
    require_shape(info.period_terms, (2,), "period_terms")
    for sums in info.signatures.values():
        require_shape(sums, (2,), "signatures")
    counts = info.counts
    if counts.defaults >= counts.at_risk or (info.columns.lgd is not None and not counts.lgds):
        raise ValueError("the counts contradict each other")
    return info


_SAMPLE = Record(
    _sample_info,
    periods=Key(is_periods, "calendar.labels"),
    calendar=Record(
        dict,
        ticks=Converted(
            is_finite,
            to_program=lambda ticks: ticks.clip(-(2**62), 2**62).astype(np.int64),
            to_file=lambda ticks: ticks.astype(float),
        ),
        per_year=Nullable(is_positive),
        months=is_months,
        ordered=bool,
        reading=READING,
    ),
    columns=Record(
        Columns,
        default=str,
        lgd=Nullable(str),
        time=str,
        trials=Nullable(str),
        weights=Nullable(str),
        obligor=Nullable(str),
    ),
    separate_lgds=bool,
    lgd_bounds=str,
    clip=Nullable(PAIR),
    counts=Record(
        Counts,
        at_risk=is_positive,
        defaults=is_positive,
        lgds=is_not_negative,
        zeros=is_not_negative,
        ones=is_not_negative,
        lgd_periods=int,
    ),
    period_terms=[int],
    period_level=[str],
    digest=str,
    signatures={str: [float]},
    segment_counts=Nullable(is_finite),
    alerts=notes_key(Severity.WARNING),
    remarks=notes_key(Severity.REMARK),
)


def _factors(columns: Array) -> FactorEstimates:
    require_shape(columns, (None, len(FactorEstimates._fields)), "factors")
    return FactorEstimates(*columns.T)


def _segment_factors(values: Array) -> FactorEstimates:
    require_shape(values, (len(FactorEstimates._fields), None, None), "segment_factors")
    return FactorEstimates(*values)


def _lgd_sums(rows: Array) -> LgdSums:
    require_shape(rows, (len(LgdSums._fields), None), "lgd_sums")
    return LgdSums(*rows)


def _findings(
    track_record: Any, mean_loss_limits: Any, alerts: Any, remarks: Any, **fields: Any
) -> Findings:
    """Build the `Findings`. Keys that are not named here are its fields as they stand."""
    record = None if track_record is None else TrackRecord(track_record, mean_loss_limits)
    return Findings(track_record=record, notes=alerts + remarks, **fields)


_FINDINGS = Record(
    _findings,
    factors=Converted(np.ndarray, _factors, np.column_stack),
    factor_correlation=float,
    segment_factors=Nullable(Converted(np.ndarray, _segment_factors, np.array)),
    own_correlation=Nullable(float),
    lgd_sums=Nullable(Converted(is_finite, _lgd_sums, np.array)),
    realised_lgds=Nullable(is_finite),
    track_record=Key(
        Nullable(is_finite), lambda own: own.track_record and own.track_record.by_period
    ),
    mean_loss_limits=Key(
        Nullable(PAIR), lambda own: own.track_record and own.track_record.mean_limits
    ),
    development=Nullable(DEVELOPMENT),
    independence_pvalue=Converted(
        Nullable(lambda p: is_not_negative(p) and p <= 1),
        to_program=lambda p: np.nan if p is None else p,
        to_file=lambda p: None if np.isnan(p) else p,
    ),
    refit_reasons=Converted([str], tuple),
    nodes=int,
    iterations=int,
    alerts=notes_key(Severity.WARNING),
    remarks=notes_key(Severity.REMARK),
)


def _workouts_of(fit: LoanFit) -> SavedWorkouts | None:
    columns, distribution = fit.fitted_model.designs.workout, fit.fitted_model.workouts
    if columns is None or distribution is None or fit.mean_lgds is None:
        return None
    counts = fit.info.counts.open_workouts, fit.info.counts.workouts
    return SavedWorkouts(columns, distribution, counts, fit.mean_lgds)


def _findings_of(fit: LoanFit) -> Findings:
    """Add to the findings those that need the loan rows, which the file will not have."""
    return replace(
        fit.findings,
        lgd_sums=fit.lgd_sums,
        realised_lgds=fit.realised_lgds,
        development=fit.development,
    )


def _loan_fit(
    *,
    kind: str,
    estimate: Estimate,
    options: FitOptions,
    fitted_model: SavedModel,
    info: SampleInfo,
    workouts: SavedWorkouts | None,
    findings: Findings,
) -> LoanFit:
    """Put the sections of a file together, and refuse any that do not agree with the others."""
    periods = len(info.calendar.labels)
    require_shape(findings.factors.f, (periods,), "factors")
    if findings.lgd_sums is not None:
        require_shape(findings.lgd_sums.totals, (periods,), "lgd_sums")
    if findings.realised_lgds is not None:
        require_shape(findings.realised_lgds, (periods,), "realised_lgds")
    if findings.track_record is not None:
        require_shape(findings.track_record.by_period, (len(COLUMNS), periods), "track_record")
    _check_segments(fitted_model.designs.segments, info, findings)
    check_development(findings.development, fitted_model.designs)
    if workouts is not None:
        still_open, total = workouts.counts
        info = replace(info, counts=replace(info.counts, workouts=total, open_workouts=still_open))
        findings = replace(findings, mean_lgds=workouts.mean_lgds)
    model = fitted_model.at_estimate(
        kind,
        estimate,
        dynamics=options.dynamics,
        correlations=findings.correlations,
        calendar=info.calendar,
        workouts=workouts,
    )
    return LoanFit(kind, estimate, model, info, options, findings, data=None)


def _check_segments(segments: Segments | None, info: SampleInfo, findings: Findings) -> None:
    parts = info.segment_counts, findings.segment_factors, findings.own_correlation
    if any((part is None) != (segments is None) for part in parts):
        raise ValueError("only some parts of the fit have segments")
    if segments is not None and findings.segment_factors is not None:
        require_shape(info.segment_counts, (len(segments), len(SEGMENT_COUNTS)), "segment_counts")
        shape = len(info.calendar.labels), len(segments)
        require_shape(findings.segment_factors.f, shape, "segment_factors")


_FIT = Record(
    _loan_fit,
    kind=set(HIDDEN),
    estimate=estimate_record(values=is_finite),
    options=Record(
        FitOptions, lgd_method=str, cov_type=str, maxiter=int, dynamics=Nullable({"ar1"})
    ),
    process=Key(MODEL, "fitted_model"),
    sample=Key(_SAMPLE, "info"),
    workouts=Key(Nullable(WORKOUTS), _workouts_of),
    findings=Key(_FINDINGS, _findings_of),
)


def to_document(fit: LoanFit) -> Document:
    """Return what a file of the present format holds of a fit."""
    return _FIT.write(fit)


def from_document(document: Document) -> LoanFit:
    """Return the fit in a document of any released format, or raise ValueError if it is damaged."""
    return _FIT.read(migrated(document))
