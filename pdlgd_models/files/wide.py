"""A table whose periods run along a row, turned so that they run down a column."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._errors import PDLGDError
from ..data.columns import carried_down
from ..data.macro.period_column import part_of_year
from ..data.macro.stacked import scenario_column
from .cells import tidy
from .grids import Grid
from .header import top_rows
from .period_cells import LEADING, count_periods, is_number, months_in


def upright(grid: Grid) -> Grid:
    """Return the grid as it is, unless one row names more periods than any leading column does.

    The new grid has a column of periods, one for each variable, and any of scenario names. Every
    column from the first period on becomes a row, so that `sections_of` can judge the odd ones.
    """
    rows = top_rows(grid)
    down = max(map(count_periods, list(zip(*rows, strict=True))[:LEADING]))
    along = [count_periods(row) for row in rows]
    if max(along) <= max(down, 1):
        return grid
    top = int(np.argmax(along))
    first = next(place for place, cell in enumerate(rows[top]) if months_in(cell) >= 0)
    cells = grid.cells.iloc[top + 1 :].map(tidy)
    has_values = cells.iloc[:, first:].map(is_number).any(axis=1)
    if not first or not has_values.any():
        return grid

    periods = {"period": rows[top][first:]}
    parts = [cell for cell in cells.iloc[0, first:] if cell != ""]
    if parts and not has_values.iloc[0] and all(map(part_of_year, parts)):  # under their years
        periods = {"year": rows[top][first:], "period": cells.iloc[0, first:].tolist()}
    labels = cells.iloc[:, :first].set_axis([str(name) for name in rows[top][:first]], axis=1)
    variables, scenarios = _names_of_rows(labels, has_values)
    blocks = []
    for name, own in cells[has_values].groupby(scenarios, sort=False):
        block = own.iloc[:, first:].T.set_axis(variables[own.index], axis=1)
        blocks.append(
            pd.concat([pd.DataFrame({"scenario": name, **periods}, block.index), block], axis=1)
        )
    table = pd.concat(blocks).fillna("").iloc[:, 0 if len(blocks) > 1 else 1 :]
    turned = np.vstack([table.columns.to_numpy(object), table.to_numpy(object)])
    return replace(grid, cells=pd.DataFrame(turned, pd.RangeIndex(1, len(turned) + 1)), shared=())


def _names_of_rows(labels: pd.DataFrame, has_values: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return the variable and the scenario of each row of values, from the columns before those.

    The scenario is '' unless a variable comes twice. It is then in a column, or a heading above.
    """
    named = scenario_column(labels.mask(labels == "")) if labels.shape[1] > 1 else None
    others = labels.loc[has_values, labels.columns != getattr(named, "name", None)]
    variables = others.iloc[:, int(np.argmax(others.nunique()))].astype(str)
    if variables.is_unique:
        return variables, pd.Series("", variables.index)
    if named is None:
        headings = labels.iloc[:, 0].mask(has_values | (labels.iloc[:, 0] == ""))
        named = carried_down(headings)
    scenarios = named[has_values].fillna("")
    if (twice := pd.concat([variables, scenarios], axis=1).duplicated()).any():
        raise PDLGDError(
            f"More than one row is called {variables[twice].iloc[0]!r}. Keep one row for each "
            "variable, or name each row's scenario in a column 'scenario'."
        )
    return variables, scenarios
