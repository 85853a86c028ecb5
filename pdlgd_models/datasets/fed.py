"""The Federal Reserve's charge-off and delinquency series, from the Board's files or FRED's."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd

from .._errors import PDLGDError, check_choice, listing, warn
from .._notes import option
from ..aggregate.series import fingerprint
from ..files.archives import file_bytes
from ..files.reader import Dialect
from .fed_layout import NotFedFile, series_in
from .fed_series import BANKS, CATEGORIES, SeriesId

# For each rate: its numerator and denominator, and the factor that makes their ratio annual.
_RATES = {
    "default_rate": ("delinquency", "loans", 1),
    "loss_rate": ("charge_off", "average_loans", 4),
}


def read_fed(
    *paths: str | PathLike[str],
    annualized: bool = True,
    banks: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Read FRED's CSVs, workbooks and zips, and the Board's XML zip and CSVs, in any mix.

    Each file's header tells what it holds. Seasonally adjusted rates are preferred, and a rate is
    derived from dollar amounts where only those are given.

    Parameters
    ----------
    *paths : path
        The files.
    annualized : bool
        Keep charge-offs at the annual rate at which they are published, or divide them by 4.
    banks : {"all", "top100", "other"}, optional
        Needed when the files hold one measure for several groups of banks.
    encoding, decimal, dayfirst
        As in `read_table`.

    Returns
    -------
    DataFrame
        Fractions by period, in columns (category, "default_rate" or "loss_rate").
        ``attrs["annualized"]`` tells the models what horizon the rates have, and
        ``attrs["delinquency"]`` which category they are.
    """
    check_choice("banks", banks, [None, *BANKS])
    if not paths:
        raise PDLGDError("Give read_fed at least one file.")
    found: dict[SeriesId, pd.Series] = {}
    unknown = []
    for path in paths:
        file = Path(path).expanduser()
        for name, key, series in series_in(
            file_bytes(file), file.name, Dialect(encoding, decimal=decimal, dayfirst=dayfirst)
        ):
            if key is None:
                unknown.append(f"{name} in {file.name}")
            elif banks in (None, key.banks):
                found[key] = _merged(found.get(key), series, f"{name} in {file.name}")
    strangers = f"Neither charge-off nor delinquency series: {listing(unknown)}."
    if not found:
        if unknown:
            raise NotFedFile(strangers)
        raise PDLGDError("The files hold no series for " + option("banks", banks) + ".")
    if unknown:
        warn(f"{strangers} Left out.")
    if len({series.index.freqstr for series in found.values()}) > 1:
        raise PDLGDError(
            "The files mix annual and quarterly series. Download them at one frequency."
        )
    rates = _rates(found, annualized)
    rates.attrs["annualized"] = annualized
    # A single column keeps the frame's attrs, and its fingerprint then shows its category.
    rates.attrs["delinquency"] = {
        name: fingerprint(rates[name, "default_rate"]) for name in rates.columns.unique(0)
    }
    return rates


def _merged(earlier: pd.Series | None, later: pd.Series, source: str) -> pd.Series:
    """Combine two copies of a series, and keep the `earlier` values where both have one."""
    if earlier is None:
        return later
    if earlier.index.freqstr != later.index.freqstr:
        raise PDLGDError(f"{source} is given both annually and quarterly. Keep one.")
    if ((earlier - later).abs() > 1e-12).any():
        warn(f"{source} disagrees with an earlier file, whose values are kept where both have one.")
    return earlier.combine_first(later)


def _rates(found: dict[SeriesId, pd.Series], annualized: bool) -> pd.DataFrame:
    """Return the default and loss rates by category, as published or else from dollar amounts."""
    columns: dict[tuple[str, str], pd.Series] = {}
    groups, orphans = set(), []
    for rate, (measure, denominator, per_year) in _RATES.items():
        keys = [key for key in found if key.measure == measure]
        if len({key.banks for key in keys}) > 1:
            raise PDLGDError(
                f"The files hold {measure} for several groups of banks: "
                f"{listing(sorted({key.banks for key in keys}))}. Choose one with "
                + option("banks")
                + "."
            )
        for key in sorted(keys, key=lambda key: (not key.is_rate, not key.adjusted)):
            loans = found.get(replace(key, measure=denominator))
            if key.is_rate or loans is not None:
                series = found[key] if key.is_rate else per_year * found[key] / loans
                columns.setdefault((key.category, rate), series / (1 if annualized else per_year))
                groups.add(key.banks)
            elif (key.category, rate) not in columns:
                orphans.append(f"{key.category} {measure}")
    if orphans or not columns:
        cause = (
            f"{listing(orphans, 3)} in dollars, with no loans to divide by"
            if orphans
            else "loans in dollars only"
        )
        message = f"The files hold {cause}. Add the file that completes the rate."
        if not columns:
            raise PDLGDError(message)
        warn(message)
    if len(groups) > 1:
        warn(
            "Delinquency and charge-offs are for different groups of banks: "
            f"{listing(sorted(groups))}."
        )
    present = [name for name in CATEGORIES if any((name, rate) in columns for rate in _RATES)]
    layout = pd.MultiIndex.from_product([present, _RATES], names=["category", "rate"])
    return pd.DataFrame(columns).reindex(columns=layout).dropna(how="all").sort_index()
