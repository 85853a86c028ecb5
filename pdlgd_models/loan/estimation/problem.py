"""What remains to be maximised, once the rows and the coefficients that the data leave undetermined
are set aside.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics import Array
from ..core import identification
from ..core.factors.boundaries import Boundaries
from ..core.identification import Undetermined
from ..core.panel import Cells, LossRows, Panel
from .likelihood import Specification


@dataclass(frozen=True)
class Problem:
    """A specification with its data. `cells` and `losses` are the rows that still count, and
    vectors are full ones.
    """

    specification: Specification
    cells: Cells
    losses: LossRows
    mass_counts: Array
    mass_offset: float
    fixed: Array  # as asked; NaN where free
    held: Array  # also with a 0 for each direction that the data leave undetermined
    scale: Array  # each parameter's natural size
    undetermined: Undetermined
    unidentified: Array
    runaway: Array  # -1 or 1 where the likelihood keeps rising as a value falls or grows
    separated: Cells | None

    @cached_property
    def boundaries(self) -> Boundaries:
        return self.specification.boundaries(self.held)


def set_up(specification: Specification, panel: Panel, fixed: Array) -> Problem:
    """Find what the panel leaves undetermined, given the full vector `fixed`, which is NaN where a
    parameter is free.
    """
    layout, family = specification.layout, specification.family
    cells, losses, separated = panel.pd.cells, panel.lgd, None
    held, scale = fixed.copy(), np.ones(len(layout))
    unidentified, runaway = np.zeros(len(layout), dtype=bool), np.zeros(len(layout))

    def loose_directions(block: str, whole: Array, gram: Array, rows: float) -> Array:
        """Return one side's undetermined directions, and hold a coefficient for each.

        `whole` and `gram` are X'X before and after separated rows are set aside.
        """
        free, sizes = np.isnan(fixed[layout[block]]), identification.column_sizes(whole)
        null = identification.null_space(gram[free][:, free], sizes[free])
        directions = np.zeros((len(free), null.shape[1]))
        directions[free] = null
        held[layout[block]][identification.pivots(directions)] = 0
        unidentified[layout[block]] = identification.involved(directions)
        scale[layout[block]] = np.sqrt(rows) / sizes
        return directions * scale[layout[block], None]

    whole = gram = panel.pd.gram if cells.weight is None else cells.exog.T @ cells.exog
    separation = identification.find_separation(cells, gram, np.isnan(fixed[layout["pd"]]))
    if separation:
        cells, separated = cells.subset(~separation.cells), cells.subset(separation.cells)
        gram = cells.exog.T @ cells.exog
    pd_loose = loose_directions("pd", whole, gram, len(panel.pd.cells.sign))
    if separated:
        runaway[layout["pd"]] = identification.runaway(separated, pd_loose)

    sums = family.sums(losses)
    lgd_loose = loose_directions("lgd", sums.exog_gram, sums.exog_gram, sums.count.sum())
    runaway *= unidentified
    undetermined = Undetermined(pd_loose, lgd_loose, separation.pushes if separation else ())
    for name, far in family.unbounded(losses.lgd).items():
        if np.isnan(fixed[at := layout.at(name)]):
            held[at], unidentified[at], runaway[at] = far, True, np.sign(far)
    mass_counts, mass_offset = family.mass_counts(losses), family.mass_offset(losses)
    if lgd_loose.size:  # a class with cures alone is fitted perfectly, whatever the rest
        losses = losses.subset(~identification.moved(losses.exog, lgd_loose))
    return Problem(
        specification=specification,
        cells=cells,
        losses=losses,
        mass_counts=mass_counts,
        mass_offset=mass_offset,
        fixed=fixed,
        held=specification.boundaries(held).with_idle_rho_held(),
        scale=scale,
        undetermined=undetermined,
        unidentified=unidentified,
        runaway=runaway,
        separated=separated,
    )
