"""Simulated examples, and the Federal Reserve's series and stress scenarios."""

from .download import fetch_fed
from .examples import (
    BOND_LGD_FORMULA,
    BOND_PD_FORMULA,
    MORTGAGE_LGD_FORMULA,
    MORTGAGE_PD_FORMULA,
    load_bond_panel,
    load_bond_portfolio,
    load_macro_history,
    load_mortgage_book,
    load_mortgage_tape,
    load_rate_series,
    load_scenarios,
)
from .fed import read_fed
from .fed_scenarios import read_fed_scenario

__all__ = [
    "BOND_LGD_FORMULA",
    "BOND_PD_FORMULA",
    "MORTGAGE_LGD_FORMULA",
    "MORTGAGE_PD_FORMULA",
    "fetch_fed",
    "load_bond_panel",
    "load_bond_portfolio",
    "load_macro_history",
    "load_mortgage_book",
    "load_mortgage_tape",
    "load_rate_series",
    "load_scenarios",
    "read_fed",
    "read_fed_scenario",
]
