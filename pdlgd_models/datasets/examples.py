"""The bundled examples. All are simulated; datasets/README.md says how."""

from pathlib import Path

import pandas as pd

BOND_PD_FORMULA = "default ~ rating + fed_funds_lag + default_rate_lag"
BOND_LGD_FORMULA = (
    "lgd ~ seniority + rated_ba3_b3 + junior + backed + maturity + volume + default_rate_lag"
)
MORTGAGE_PD_FORMULA = "default ~ grade + ltv + np.log1p(age) + lag(unemployment, 1)"
MORTGAGE_LGD_FORMULA = "lgd ~ ltv + lag(growth(house_prices, 4), 1)"
_ORDERS = {
    "rating": ["Caa-C", "B", "Ba", "Baa", "Aaa-A3"],
    "seniority": ["senior secured", "senior unsecured", "senior subordinated", "subordinated"],
}


def _read(name: str) -> pd.DataFrame:
    here = Path(__file__).parent
    # A wheel holds the files inside the package; a checkout holds them at its top.
    folder = here / "files" if (here / "files").is_dir() else here.parents[1] / "datasets"
    frame = pd.read_csv(folder / f"simulated_{name}.csv")
    return frame.astype(
        {name: pd.CategoricalDtype(order) for name, order in _ORDERS.items() if name in frame}
    )


def load_bond_panel() -> pd.DataFrame:
    """Simulated: 22 years of rated issuers, with the LGD of each default.

    It is drawn from model B of Table A in Hamerle, Knapp and Wildenauer (2007). The categories
    are ordered so that their reference classes come first.

    Returns
    -------
    DataFrame
        A row for each issuer and year.
    """
    return _read("bond_panel")


def load_bond_portfolio() -> pd.DataFrame:
    """Simulated: 586 issuers for the year after the panel, each with one bond of exposure 100.

    Returns
    -------
    DataFrame
        A row for each issuer.
    """
    return _read("bond_portfolio")


def load_rate_series() -> pd.DataFrame:
    """Simulated: quarterly default and loss rates, annualised, at Avusuglo's residential estimates.

    Returns
    -------
    DataFrame
        A row for each quarter.
    """
    frame = _read("rate_series")
    frame.attrs["annualized"] = True
    return _by_quarter(frame)


def load_mortgage_tape() -> pd.DataFrame:
    """Simulated: mortgages opened from 1999 on, and what became of them by the end of 2023.

    Returns
    -------
    DataFrame
        A row for each loan, with the days on which it `opened`, `closed` and `defaulted`.
    """
    dates = ["opened", "closed", "defaulted"]
    tape = _read("mortgage_tape")
    return tape.assign(**{name: pd.to_datetime(tape[name]) for name in dates})


def load_mortgage_book() -> pd.DataFrame:
    """Simulated: that lender's book at the start of 2024.

    Returns
    -------
    DataFrame
        A row for each loan, with its `balance`, `quarters_left`, `rate` and `stage`.
    """
    return _read("mortgage_book")


def load_macro_history() -> pd.DataFrame:
    """Simulated: the economy behind the mortgages, to the end of 2023.

    Returns
    -------
    DataFrame
        `unemployment` in percent and an index of `house_prices`, by quarter.
    """
    return _by_quarter(_read("macro_history"))


def load_scenarios() -> dict[str, pd.DataFrame]:
    """Simulated: a baseline and an adverse path that continue that history for 13 quarters.

    Returns
    -------
    dict of DataFrame
        By name, with the history's columns.
    """
    return {name: _by_quarter(_read(f"scenario_{name.lower()}")) for name in ("Base", "Adverse")}


def _by_quarter(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_index(pd.PeriodIndex(frame.pop("quarter"), freq="Q"))
