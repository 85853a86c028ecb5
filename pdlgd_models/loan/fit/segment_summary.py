"""What a summary says of a fit's segments: their table, their correlations, and its notes."""

import numpy as np
import pandas as pd

from ..._errors import listing
from ..._notes import Note
from ..._phrases import FIXED
from ..core.factors import FactorStructure, SegmentedFactors
from ..core.factors.segmented import stem_of
from ..sample.segments import SEGMENT_COUNTS
from .record import LoanFit

_FEW_SEGMENTS = 3
_MOST_IN_MATRIX = 8  # segments whose correlations with each other still fit on a page


def segment_frame(fit: LoanFit) -> pd.DataFrame:
    """Return the frame that `LoanResults.segments` describes."""
    structure, counts = fit.fitted_model.segmented, fit.info.segment_counts
    assert structure is not None and counts is not None
    index = pd.Index(structure.segments.labels, name=structure.segments.column)
    frame = pd.DataFrame(counts, index, SEGMENT_COUNTS)
    frame = frame.astype({name: int for name in frame if (frame[name] % 1 == 0).all()})
    each = [structure.of_segment(code) for code in range(len(index))]
    frame["asset_correlation"] = [factors.asset_correlation for factors in each]
    if not fit.fitted_model.has_lgd:
        return frame.drop(columns="lgds")
    acting = [all(factors.shift_sds) for factors in each]
    return frame.assign(pd_lgd_correlation=np.where(acting, structure.segment_rho, np.nan))


def tables(fit: LoanFit) -> dict[str, pd.DataFrame]:
    """Return the summary's tables by title. If w varies, so do the correlations of segments."""
    structure = fit.fitted_model.segmented
    if structure is None:
        return {}
    frame = segment_frame(fit).rename_axis(None)
    headers = {"asset_correlation": "asset corr.", "pd_lgd_correlation": "PD-LGD corr."}
    found = {"Segments": frame.rename(columns={"at_risk": "at risk", "lgds": "LGDs", **headers})}
    pd_loading, _ = FactorStructure.LOADINGS
    if pd_loading in structure.segments.vary and 1 < len(frame) <= _MOST_IN_MATRIX:
        matrix = pd.DataFrame(structure.asset_correlations, frame.index, frame.index)
        found["Asset correlation between segments"] = matrix
    return found


def implied(fit: LoanFit) -> dict[str, float]:
    """Return the correlations within and between segments. Where w varies, they are means."""
    structure = fit.fitted_model.segmented
    assert structure is not None
    matrix, count = structure.asset_correlations, len(structure.segments)
    values = {"Asset correlation, w^2": float(np.diag(matrix).mean())}
    if count > 1:
        values["Asset correlation between segments"] = matrix[np.triu_indices(count, 1)].mean()
    if fit.fitted_model.has_lgd:
        name = "PD-LGD correlation in a segment"
        if fit.kind != "joint":
            name = "Correlation of estimated factors in a segment"
        values[name] = segment_frame(fit)["pd_lgd_correlation"].mean()
    return values


def notes(fit: LoanFit) -> list[Note]:
    """Say how to read the shares, how little may be known of them, and what they may be hiding."""
    segments = fit.fitted_model.designs.segments
    if segments is None:
        return []
    reading = "common_f is the correlation between two segments' default factors"
    if fit.fitted_model.has_lgd:
        reading += (
            ", and common_g that between their LGD factors. rho correlates the common factors, and "
            "rho_own a segment's own"
        )
    found = [Note(f"{reading}.")] if len(segments) > 1 else []
    shares = [name for name in fit.estimate.free if name in SegmentedFactors.SHARES]
    if shares and 1 < len(segments) <= _FEW_SEGMENTS:
        found.append(_on_few_segments(len(segments), len(fit.periods), shares))
    if shares and len(segments) > 1:
        found += _on_levels(fit, segments.column)
    found += _on_stray_segments(fit)
    if any(stem_of(name) != name for name in fit.estimate.names):
        found.append(Note("The implied asset correlations are means over the segments."))
    if segments.new:
        finding = (
            f"New segments: {listing(segments.new)}. Each shares the common cycle and has a cycle "
            "of its own whose state is unknown. Its loadings are the root mean square of the "
            "other segments' loadings."
        )
        found.append(Note(finding))
    return found


def _on_few_segments(count: int, periods: int, shares: list[str]) -> Note:
    """State the best case, by the standard error of an intraclass correlation (Fisher, 1925)."""
    error = 0.5 * (1 + 0.5 * (count - 1)) * np.sqrt(2 / (count * (count - 1) * (periods - 1)))
    finding = (
        f"With only {count} segments, little is known of {' and '.join(shares)}, and so of the "
        f"benefit of diversification. Even if the factors were seen exactly, {periods} independent "
        f"periods would leave a share of 0.5 uncertain by {2 * error:.2f} either way."
    )
    return Note(finding, "Use the posterior, or hold the shares at 1 with " + FIXED + ".")


def _on_stray_segments(fit: LoanFit) -> list[Note]:
    """A mistyped label makes a segment of its own, which the table alone may not give away."""
    table = segment_frame(fit)
    stray = [repr(label) for label in table.index[table["periods"] == 1]]
    if not stray:
        return []
    finding = f"These segments have loans in one period only: {listing(stray)}."
    return [Note(finding, "Check that their labels are spelt as intended.")]


def _on_levels(fit: LoanFit, column: str) -> list[Note]:
    designs = fit.fitted_model.designs
    sides = {"PD": designs.pd, "LGD": designs.lgd}
    lacking = [name for name, side in sides.items() if side.formula and column not in side.columns]
    if not lacking:
        return []
    finding = (
        f"There is no {' or '.join(lacking)} term in {column!r}. So any permanent difference "
        "between segments that the other terms do not explain is mistaken for their own cycles, "
        "and lowers the common share."
    )
    return [
        Note(finding, "To give each segment its own intercept, add that column to the formula.")
    ]
