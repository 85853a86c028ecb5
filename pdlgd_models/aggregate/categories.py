"""The factor model fitted to each loan category in turn, as one table."""

from typing import Any

import pandas as pd

from .._errors import PDLGDError, listing, message_of, quietly, warn
from .._notes import joined, prefixed, warnings_in
from ..data.periods.calendar import with_horizon
from ..display.tables import note_column
from .model import AggregatePDLGD
from .results import AggregateResults, series_fit_of

_COLUMNS = ["periods", "pd", "delta1", "alpha^2", "beta^2", "theta_s", "rho_a"]


def fit_categories(
    rates: pd.DataFrame,
    method: str = "moments",
    *,
    delta2: float = 0.5,
    transform: str = "corrected",
    dynamics: str | None = None,
) -> pd.DataFrame:
    """Fit each category of a frame from `read_fed`, as in Table 4.5 of Avusuglo (2020).

    A category that fails keeps the parameters it has, and its `note` says why. The note also tells
    of a fit that fails `history_check`.

    Parameters
    ----------
    rates : DataFrame
        With columns (category, rate).
    method, dynamics
        As in `AggregatePDLGD.fit`.
    delta2, transform
        As in `AggregatePDLGD`.

    Returns
    -------
    DataFrame
        A row for each category.
    """
    if not isinstance(rates.columns, pd.MultiIndex):
        raise PDLGDError(
            "rates needs columns (category, 'default_rate' or 'loss_rate'), as read_fed gives."
        )
    rows: dict[str, dict[str, Any]] = {}
    per_year = None
    notes: list[str] = []
    for category in rates.columns.unique(0):
        series = rates[category].reindex(columns=["default_rate", "loss_rate"])
        try:
            if absent := series.columns[series.isna().all()].tolist():
                raise PDLGDError(f"There is no {listing(absent)} series.")
            model = AggregatePDLGD(
                series["default_rate"], series["loss_rate"], delta2=delta2, transform=transform
            )
            with quietly():
                results = model.fit(method, dynamics=dynamics)
        except PDLGDError as error:
            rows[category] = {}
            notes.append(message_of(error))
            continue
        per_year = results.periods_per_year
        rows[category] = _row(results)
        notes.append(_note(results))
    table = pd.DataFrame(
        list(rows.values()), index=pd.Index(list(rows), name="category"), columns=_COLUMNS
    )
    table["note"] = note_column(notes, table.index)
    if table["periods"].isna().all():
        raise PDLGDError(prefixed("No category could be fitted. ", notes[0]))
    if (failed := table["theta_s"].isna()).any():
        warn(
            f"There is no full solution for {listing(table.index[failed], 11)}; the notes say why."
        )
    return with_horizon(table.astype({"periods": "Int64"}), per_year)


def _row(results: AggregateResults) -> dict[str, float]:
    """Give a category's figures. A likelihood search that failed leaves none worth showing."""
    if series_fit_of(results).by_likelihood and not results.converged:
        return {"periods": results.nobs}
    p = results.params
    return {
        "periods": results.nobs,
        "pd": p["pd"],
        "delta1": p["delta1"],
        "alpha^2": p["alpha"] ** 2,
        "beta^2": p["beta"] ** 2,
        "theta_s": p["theta_s"],
        "rho_a": p["alpha"] * p["beta"] * p["theta_s"],
    }


def _note(results: AggregateResults) -> str:
    fit = series_fit_of(results)
    notes: list[str] = [*warnings_in(fit.sample.series.notes), *fit.findings.notes]
    if fit.n_censored:
        notes.append(f"{fit.n_censored} censored.")
    if results.converged and not (check := results.history_check()).passed:
        notes.append(check.verdict)
    return joined(notes)
