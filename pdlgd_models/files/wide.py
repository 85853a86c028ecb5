"""A table whose periods run along a row, turned so that they run down a column."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.macro.stacked import scenario_column
from .cells import tidy
from .grids import Grid
from .header import top_rows
from .period_cells import count_periods, is_number, months_in

_LEADING = 4  # the columns among which periods are looked for


def upright(grid: Grid) -> Grid:
    """Return the grid as it is, unless one row names more periods than any leading column does.

    The new grid has a column of periods, one for each variable, and any of scenario names.
    """
    rows = top_rows(grid)
    down = max(map(count_periods, list(zip(*rows, strict=True))[:_LEADING]))
    along = [count_periods(row) for row in rows]
    if max(along) <= max(down, 1):
        return grid
    top = int(np.argmax(along))
    is_period = np.array([months_in(cell) >= 0 for cell in rows[top]])
    first = int(is_period.argmax())
    cells = grid.cells.iloc[top + 1 :].map(tidy)
    cells = cells[cells.loc[:, is_period].map(is_number).any(axis=1)]
    if not first or cells.empty:
        return grid

    labels = cells.iloc[:, :first].set_axis([str(name) for name in rows[top][:first]], axis=1)
    scenarios = scenario_column(labels.mask(labels == "")) if first > 1 else None
    if scenarios is None or scenarios.is_unique:
        scenarios = pd.Series("", labels.index)
    labels = labels.loc[:, labels.columns != scenarios.name]
    # Of the columns before the periods, the one that tells most rows apart names the variables.
    variables = labels.iloc[:, int(np.argmax(labels.nunique()))].astype(str)
    periods = [cell for cell, wanted in zip(rows[top], is_period, strict=True) if wanted]
    blocks = {
        name: own.loc[:, is_period].T.set_axis(periods).set_axis(variables[own.index], axis=1)
        for name, own in cells.groupby(scenarios, sort=False)
    }
    table = pd.concat(blocks, names=["scenario", "period"]).fillna("")
    table = table.reset_index(allow_duplicates=True).iloc[:, 0 if len(blocks) > 1 else 1 :]
    turned = np.vstack([table.columns.to_numpy(object), table.to_numpy(object)])
    return replace(grid, cells=pd.DataFrame(turned, pd.RangeIndex(1, len(turned) + 1)), shared=())
