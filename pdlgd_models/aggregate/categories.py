"""Every loan category at once."""

from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, listing, quietly, warn
from ..data.periods.calendar import with_horizon
from .model import AggregatePDLGD

_COLUMNS = ["periods", "pd", "delta1", "alpha^2", "beta^2", "theta_s", "rho_a", "note"]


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
    for category in rates.columns.unique(0):
        series = rates[category].reindex(columns=["default_rate", "loss_rate"])
        try:
            if absent := series.columns[series.isna().all()].tolist():
                raise PDLGDError(f"There is no {listing(absent)} series.")
            model = AggregatePDLGD(
                series["default_rate"], series["loss_rate"], delta2=delta2, transform=transform
            )
            with quietly():
                fit = model.fit(method, dynamics=dynamics)
        except PDLGDError as error:
            rows[category] = {"note": str(error)}
            continue
        p, per_year = fit.params, fit.periods_per_year
        values = [
            p["pd"],
            p["delta1"],
            p["alpha"] ** 2,
            p["beta"] ** 2,
            p["theta_s"],
            p["alpha"] * p["beta"] * p["theta_s"],
        ]
        if method == "mle" and not fit.converged:
            values = [np.nan] * len(values)
        censored = [f"{fit.n_censored} censored."] * bool(fit.n_censored)
        check = fit.history_check() if fit.converged else None
        misfit = [check.verdict] if check and not check.passed else []
        alerts = fit._fit.sample.series.alerts + fit._fit.findings.alerts
        note = " ".join(alerts + censored + misfit)
        rows[category] = dict(zip(_COLUMNS, [fit.nobs, *values, note], strict=True))
    table = pd.DataFrame(
        list(rows.values()), index=pd.Index(list(rows), name="category"), columns=_COLUMNS
    )
    if table["periods"].isna().all():
        raise PDLGDError(f"No category could be fitted. {table['note'].iloc[0]}")
    if (failed := table["theta_s"].isna()).any():
        warn(
            f"There is no full solution for {listing(table.index[failed], 11)}; the notes say why."
        )
    return with_horizon(table.astype({"periods": "Int64"}), per_year)
