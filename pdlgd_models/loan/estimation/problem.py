"""What remains to be maximised, once the rows and the coefficients that the data leave undetermined
are set aside.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...numerics import Array
from ..core import identification
from ..core.factors.boundaries import Boundaries
from ..core.identification import Push, Undetermined
from ..core.panel import Cells, DefaultRows, LossRows, Panel
from .likelihood import Specification


@dataclass(frozen=True)
class LooseDirections:
    """The directions (p, k) in one side's p coefficients that the data leave undetermined.

    They are orthonormal in units of `scale` (p,), which is each coefficient's natural size.
    """

    directions: Array
    scale: Array

    @classmethod
    def of(cls, free: Array, whole: Array, gram: Array, rows: float) -> Self:
        """Find them among the `free` coefficients (p,). `whole` and `gram` are X'X of so many
        `rows`, before and after the separated ones are set aside.
        """
        sizes = identification.column_sizes(whole)
        null = identification.null_space(gram[free][:, free], sizes[free])
        directions = np.zeros((len(free), null.shape[1]))
        directions[free] = null
        return cls(directions, np.sqrt(rows) / sizes)

    @property
    def in_coefficients(self) -> Array:
        return self.directions * self.scale[:, None]


@dataclass(frozen=True)
class DefaultSide:
    """The cells that still count, and what setting the `separated` ones aside leaves undetermined.

    If `keep` (T,) is given, only the periods that it marks count. Their cells are then copied when
    they are first needed, which a refit on summaries may never do.
    """

    all_cells: Cells
    separated: Cells | None
    loose: LooseDirections
    pushes: list[Push]
    runaway: Array
    keep: Array | None = None

    @classmethod
    def of(cls, rows: DefaultRows, free: Array) -> Self:
        """Look for classes with one outcome only, given which coefficients (p,) are `free`."""
        cells, separated, pushes = rows.cells, None, []
        whole = gram = rows.gram if cells.weight is None else cells.exog.T @ cells.exog
        if separation := identification.find_separation(cells, gram, free):
            cells, separated = cells.subset(~separation.cells), cells.subset(separation.cells)
            gram, pushes = cells.exog.T @ cells.exog, separation.pushes
        loose, runaway = LooseDirections.of(free, whole, gram, len(rows.cells.sign)), 0 * free
        if separated:
            runaway = identification.runaway(separated, loose.in_coefficients)
        return cls(cells, separated, loose, pushes, runaway)

    @cached_property
    def cells(self) -> Cells:
        return self.all_cells if self.keep is None else self.all_cells.periods(self.keep)


@dataclass(frozen=True)
class Problem:
    """A specification with its data. `defaults` and `losses` have the rows that still count, and
    vectors are full ones.
    """

    specification: Specification
    defaults: DefaultSide
    losses: LossRows
    mass_counts: Array
    mass_offset: float
    fixed: Array  # as asked; NaN where free
    held: Array  # also with a 0 for each direction that the data leave undetermined
    scale: Array  # each parameter's natural size
    undetermined: Undetermined
    unidentified: Array
    runaway: Array  # -1 or 1 where the likelihood keeps rising as a value falls or grows

    @cached_property
    def boundaries(self) -> Boundaries:
        return self.specification.boundaries(self.held)


def set_up(specification: Specification, panel: Panel, fixed: Array) -> Problem:
    """Find what the panel leaves undetermined, given the full vector `fixed`, which is NaN where a
    parameter is free.
    """
    defaults = DefaultSide.of(panel.pd, np.isnan(fixed[specification.layout["pd"]]))
    return problem_of(specification, defaults, panel.lgd, fixed)


def problem_of(
    specification: Specification, defaults: DefaultSide, losses: LossRows, fixed: Array
) -> Problem:
    """Do as `set_up`, where the default side has been looked at already."""
    layout, family = specification.layout, specification.family
    held, scale = fixed.copy(), np.ones(len(layout))
    unidentified, runaway = np.zeros(len(layout), dtype=bool), np.zeros(len(layout))

    sums, free = family.sums(losses), np.isnan(fixed[layout["lgd"]])
    lgd_loose = LooseDirections.of(free, sums.exog_gram, sums.exog_gram, sums.count.sum())
    for block, loose in (("pd", defaults.loose), ("lgd", lgd_loose)):
        held[layout[block]][identification.pivots(loose.directions)] = 0
        unidentified[layout[block]] = identification.involved(loose.directions)
        scale[layout[block]] = loose.scale
    runaway[layout["pd"]] = defaults.runaway * unidentified[layout["pd"]]
    undetermined = Undetermined(
        defaults.loose.in_coefficients, lgd_loose.in_coefficients, defaults.pushes or ()
    )

    for name, far in family.unbounded(losses.lgd).items():
        if np.isnan(fixed[at := layout.at(name)]):
            held[at], unidentified[at], runaway[at] = far, True, np.sign(far)
    mass_counts, mass_offset = family.mass_counts(losses), family.mass_offset(losses)
    if undetermined.lgd.size:  # a class with cures alone is fitted perfectly, whatever the rest
        losses = losses.subset(~identification.moved(losses.exog, undetermined.lgd))
    return Problem(
        specification=specification,
        defaults=defaults,
        losses=losses,
        mass_counts=mass_counts,
        mass_offset=mass_offset,
        fixed=fixed,
        held=specification.with_idle_held(held),
        scale=scale,
        undetermined=undetermined,
        unidentified=unidentified,
        runaway=runaway,
    )
