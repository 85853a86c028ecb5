"""The Federal Reserve's supervisory scenarios, and the history that comes with them."""

import re
import unicodedata
from os import PathLike
from pathlib import Path

import pandas as pd

from .._errors import PDLGDError, concerning, listing
from ..data.columns import column, has_column, numbers
from ..data.periods.reading import quarters_of
from ..files.reader import read_table
from ..numerics import Array

_SCENARIO, _DATE = "Scenario Name", "Date"
# The keys are a header's words, without any in brackets, joined by underscores.
_SHORT_NAMES = {
    "real_gdp_growth": "gdp_growth",
    "real_disposable_income_growth": "income_growth",
    "nominal_disposable_income_growth": "nominal_income_growth",
    "unemployment_rate": "unemployment",
    "cpi_inflation_rate": "inflation",
    "3_month_treasury_rate": "treasury_3m",
    "5_year_treasury_yield": "treasury_5y",
    "10_year_treasury_yield": "treasury_10y",
    "bbb_corporate_yield": "bbb_yield",
    "dow_jones_total_stock_market_index": "stock_prices",
    "house_price_index": "house_prices",
    "commercial_real_estate_price_index": "cre_prices",
    "market_volatility_index": "volatility",
}


def read_fed_scenario(
    path: str | PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Read a scenario of the Federal Reserve's stress test, or its file of history.

    The header tells what the file and each column hold. Values stay as published: rates and growth
    in percent, growth at an annual rate, and prices as indexes.

    Parameters
    ----------
    path : path
        A file with the columns Scenario Name and Date, and one for each variable.
    sheet, encoding, decimal, dayfirst
        As in `read_table`.

    Returns
    -------
    DataFrame
        By quarter. The domestic columns are `gdp_growth`, `nominal_gdp_growth`, `income_growth`,
        `nominal_income_growth`, `unemployment`, `inflation`, `treasury_3m`, `treasury_5y`,
        `treasury_10y`, `bbb_yield`, `mortgage_rate`, `prime_rate`, `stock_prices`, `house_prices`,
        `cre_prices` and `volatility`. Any other takes its header's words, joined by underscores.
        ``attrs["scenario"]`` is the name in the file.
    """
    table = read_table(path, sheet=sheet, encoding=encoding, decimal=decimal, dayfirst=dayfirst)
    return _by_quarter(table, Path(path).name)


def is_fed_scenario(table: pd.DataFrame) -> bool:
    return has_column(table, _SCENARIO) and has_column(table, _DATE) and table.shape[1] > 2


def with_short_names(table: pd.DataFrame) -> pd.DataFrame:
    """Add each variable of a table in the Federal Reserve's layout under its short name too."""
    names = {_short_name(str(header)): header for header in table.columns}
    own = [_short_name(header) for header in (_SCENARIO, _DATE)]
    return table.assign(
        **{
            name: table[header]
            for name, header in names.items()
            if name not in own and not has_column(table, name)
        }
    )


def _by_quarter(table: pd.DataFrame, source: str) -> pd.DataFrame:
    """Return a table in the Federal Reserve's layout by quarter, with short names for its columns.

    Errors name the file `source`.
    """
    if not is_fed_scenario(table):
        raise PDLGDError(
            f"{source} is not in the layout of the Federal Reserve's scenarios, with the columns "
            f"{_SCENARIO}, {_DATE} and the variables. It has {listing(table.columns)}."
        )
    labels, dates = column(table, _SCENARIO), column(table, _DATE)
    headers = table.columns.drop([labels.name, dates.name])
    names = pd.Index([_short_name(str(header)) for header in headers])
    with concerning(source):
        if names.has_duplicates:
            alike = headers[names.duplicated(keep=False)]
            raise PDLGDError(f"{listing(alike)} name the same variable. Keep one.")
        values = {name: _values(table[own]) for name, own in zip(names, headers, strict=True)}
        quarters = _quarters(dates, labels)
    frame = pd.DataFrame(values, quarters).sort_index()
    named = labels.iloc[quarters.argsort()].dropna()  # a scenario may follow rows of history
    frame.attrs["scenario"] = str(named.iloc[-1]) if len(named) else Path(source).stem
    return frame


def _short_name(header: str) -> str:
    text = re.sub(r"\(.*?\)|\.", "", unicodedata.normalize("NFKC", header))
    words = re.findall(r"[^\W_]+", text.casefold())
    return _SHORT_NAMES.get("_".join(words), "_".join(words))


def _values(cells: pd.Series) -> Array:
    """Return a column as numbers; or as it is if it has none, and so holds remarks."""
    is_text = cells.notna().any() and pd.to_numeric(cells, errors="coerce").isna().all()
    return cells.to_numpy() if is_text else numbers(cells)


def _quarters(dates: pd.Series, labels: pd.Series) -> pd.PeriodIndex:
    remedy = "Give each quarter one row."
    if labels.nunique() > 1:
        remedy = (
            f"The file holds {listing(labels.dropna().unique())}; read_scenario reads them all."
        )
    return quarters_of(dates, remedy)
