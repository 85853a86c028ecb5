"""Scenarios by name, whether each has a table of its own or they stand one under another."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, concerning, listing, warn
from ..._notes import option
from ..columns import carried_down, has_column, require, words_of
from ..periods.reading import read_periods
from .history import Macro
from .period_column import periods_of
from .table import MACRO, macro_frame

SOURCE = "its table"  # what an error calls a scenario's table, after the scenario's name
_NAMES_SCENARIOS = re.compile(r".*\b(scenario|scen|szenario|case|path)s?\b.*|name|level")
_NAMES_WEIGHTS = re.compile(r"(scenario )?(weight|weighting|probability|prob|likelihood)s?")


def named_tables(scenarios: Any, macro: Macro | None) -> dict[Hashable, pd.DataFrame]:
    """Return the scenarios by name, given None, one table, or a mapping of tables.

    A table that holds several scenarios gives each under its own name. `macro` is the history
    that they continue.
    """
    if scenarios is None:
        return {}
    if isinstance(scenarios, Mapping) and not scenarios:
        raise PDLGDError("scenarios is empty. Give a table for each name, or leave it out.")
    if macro is None:
        raise PDLGDError(
            "This fit reads no macro variable, so every scenario would give the same loss. "
            "Fit with " + MACRO + ", or project with no scenarios."
        )
    given = scenarios if isinstance(scenarios, Mapping) else {None: scenarios}
    tables: dict[Hashable, pd.DataFrame] = {}
    for key, scenario in given.items():
        name = getattr(scenario, "attrs", {}).get("scenario") if key is None else key
        with concerning("The scenario" if name is None else f"Scenario {name!r}"):
            parts = _parts(macro_frame(scenario, SOURCE), macro.time, name)
        if twice := [own for own in parts if own in tables]:
            raise PDLGDError(f"Two scenarios are called {twice[0]!r}. Rename one.")
        tables |= parts
    return tables


def scenario_column(table: pd.DataFrame) -> pd.Series | None:
    """Return the column that names each row's scenario, with a name carried down over blanks."""
    found = []
    for name, values in table.items():
        words = words_of(name)
        is_text = values.dtype.kind in "OU" and not (words == "name" and has_column(table, "value"))
        if _NAMES_SCENARIOS.fullmatch(words) and (
            is_text or (values.dtype.kind in "iu" and "scen" in words)
        ):
            found.append(carried_down(values))
    # Beside 'scenario' there may be a 'scenario set', or a 'scenario date'.
    return max(found, key=lambda own: (own.nunique() > 1, -len(str(own.name))), default=None)


def warn_of_unused_weights(tables: Mapping[Hashable, pd.DataFrame]) -> None:
    """Warn if several scenarios' tables hold probabilities, for a caller that was given none."""
    names = {name for table in tables.values() for name in table}
    weights = [repr(name) for name in names if _NAMES_WEIGHTS.fullmatch(words_of(name))]
    if weights and len(tables) > 1:
        warn(
            f"The scenarios' column {listing(weights)} is not used, and they are weighted equally. "
            "Give their weights as " + option("probabilities") + "."
        )


def _parts(table: pd.DataFrame, time: Hashable, name: Hashable) -> dict[Hashable, pd.DataFrame]:
    """Split a table by its column of scenario names, if its periods repeat.

    Rows that come before all the others, such as the Federal Reserve's 'Actual', are history that
    every scenario shares.
    """
    labels = scenario_column(table)
    period = read_periods([periods_of(table, time, SOURCE)]).codes[0]
    dated = period >= 0
    if labels is None or labels.isna().all():
        return {"Scenario" if name is None else name: table}
    if pd.Index(period[dated]).is_unique:
        return {labels.iloc[period.argmax()] if name is None else name: table}
    require(labels.notna().to_numpy() | ~dated, labels, "is empty", "Name each row's scenario.")
    rows = {
        label: (labels == label).to_numpy(bool) & dated
        for label in labels.dropna().unique().tolist()
    }
    history = np.zeros(len(table), dtype=bool)
    for label, own in list(rows.items()):
        if len(rows) > 2 and period[own].max(initial=-1) < period[dated & ~own].min():
            history |= rows.pop(label)
    return {label: table[own | history] for label, own in rows.items()}
