"""A design matrix for every loan, step and scenario.

Only the columns that read macro variables differ between scenarios. They are computed once for each
kind of loan that they can tell apart, which in most formulas is once for all.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ...data.formula.design import Design
from ...data.macro.scenarios import MacroPath, Outlook
from ...numerics import Array
from ...numerics.grouped import blocks, codes_of, members_of

_BLOCK_ELEMENTS = 2**21


@dataclass(frozen=True)
class Rows:
    """A row for each loan and step of its life, sorted by step. The longest lives come first."""

    loans: pd.DataFrame
    advance: Mapping[str, float]  # what a step adds to each of these columns
    bounds: Array
    loan: Array
    step: Array

    @classmethod
    def of(cls, loans: pd.DataFrame, advance: Mapping[str, float], steps: Array) -> Self:
        """Lay out loans that are followed for so many `steps` (N,), which must not rise."""
        alive = np.searchsorted(-steps, -np.arange(steps[0]))
        bounds = np.append(0, alive.cumsum())
        step = codes_of(bounds)
        return cls(loans, advance, bounds, np.arange(len(step)) - bounds[step], step)

    def frame(self, names: list[str], rows: Array | slice) -> pd.DataFrame:
        """Return these covariates for these rows, each as it is at its step."""
        moved = {name: self._advanced(name, rows) for name in names if name in self.advance}
        return self.loans[names].take(self.loan[rows]).assign(**moved)

    def kinds(self, names: list[str]) -> Array:
        """Return a code for each row, which is the same for rows that agree in these columns."""
        kind = np.zeros(len(self.step), dtype=np.intp)
        for name in names:
            moves = name in self.advance
            values = self._advanced(name, slice(None)) if moves else self.loans[name]
            codes, distinct = pd.factorize(values, use_na_sentinel=False)
            kind = pd.factorize(kind * len(distinct) + (codes if moves else codes[self.loan]))[0]
        return kind

    def sums_before(self, values: Array) -> Array:
        """Return for each row the sum of `values` (rows, ...) over its loan's earlier steps."""
        sums = np.zeros_like(values)
        for before, start, stop in zip(self.bounds, self.bounds[1:], self.bounds[2:], strict=False):
            earlier = slice(before, before + stop - start)
            sums[start:stop] = sums[earlier] + values[earlier]
        return sums

    def _advanced(self, name: str, rows: Array | slice) -> Array:
        return self.loans[name].to_numpy()[self.loan[rows]] + self.advance[name] * self.step[rows]


class Stretch(NamedTuple):
    """Macro columns whose scenario has the same `end`.

    It has their `inputs` by step, and the weight that is `kept` on those as the columns return to
    their mean.
    """

    columns: Array
    inputs: dict[str, Array]
    kept: Array
    end: int


def share_kept(times: Array, end: int, reversion: float) -> Array:
    """Return at each time the weight left on a scenario, which falls to 0 over `reversion` periods
    after its `end`.
    """
    return (1 - (times - end).clip(0) / max(reversion, 1e-9)).clip(0)


class Matrices(NamedTuple):
    """Every scenario's design: `base`, with its macro `columns` at that scenario's `values` for
    each row's `cell`.
    """

    base: Array
    columns: Array
    cell: Array
    values: Array

    def by_scenario(self) -> Iterator[Array]:
        """Yield each scenario's design. It is one array, which the next scenario overwrites."""
        for values in self.values:
            for place, own in zip(self.columns, values.T, strict=True):
                self.base[:, place] = own[self.cell]
            yield self.base


@dataclass(frozen=True)
class MovingDesign:
    """One side's design over time. Its `columns` read macro variables, and with them the loans'
    `shared` covariates.
    """

    design: Design
    columns: Array
    shared: list[str]
    history: pd.DataFrame  # the macro inputs in the fitted periods
    stretches: list[list[Stretch]]  # by scenario

    @classmethod
    def of(
        cls, design: Design, loan: pd.DataFrame, outlook: Outlook, steps: int, reversion: float
    ) -> Self:
        """Find those columns from one `loan`. Once its inputs run out, a term takes `reversion`
        periods to reach its mean.
        """
        reads, times = outlook.reads, outlook.ahead + np.arange(steps)
        sources = {j: own for j, own in enumerate(design.sources(loan)) if reads.keys() & own}
        of_one_level = design.one_level_sources(reads)
        read = [name for own in [*sources.values(), of_one_level] for name in own]
        shared = [name for name in read if name not in reads]
        inputs = [[name for name in own if name in reads] for own in sources.values()]

        def stretches(path: MacroPath) -> Iterator[Stretch]:
            def held(names: list[str], end: int) -> dict[str, Array]:
                return {name: outlook.values(path, name, times.clip(max=end)) for name in names}

            ends = np.array([path.known_until(reads[name] for name in own) for own in inputs])
            for end in np.unique(ends).tolist():
                columns = np.flatnonzero(ends == end)
                names = sorted({name for place in columns for name in inputs[place]})
                yield Stretch(columns, held(names, end), share_kept(times, end, reversion), end)
            if names := [name for name in of_one_level if name in reads]:
                # These move no column, but computing them refuses a level that was never fitted.
                end = path.known_until(reads[name] for name in names)
                yield Stretch(np.empty(0, dtype=np.intp), held(names, end), np.ones(steps), end)

        return cls(
            design,
            np.array(list(sources), dtype=np.intp),
            list(dict.fromkeys(shared)),
            outlook.fitted_values()[[name for name in design.columns if name in reads]].dropna(),
            [list(stretches(path)) for path in outlook.paths],
        )

    def shares_kept(self, times: Array, reversion: float) -> Array:
        """Return the `share_kept` (times, scenarios, k) of each macro column."""
        kept = np.empty((len(times), len(self.stretches), len(self.columns)))
        for scenario, stretches in enumerate(self.stretches):
            for own in stretches:
                kept[:, scenario, own.columns] = share_kept(times, own.end, reversion)[:, None]
        return kept

    def matrices(self, rows: Rows) -> Matrices:
        """Return the design of these rows under every scenario."""
        names = self.design.columns
        if rows.advance.keys() & names:
            base = self.design.full_matrix(rows.frame(names, slice(None)))
        else:
            base = self.design.full_matrix(rows.loans).T.take(rows.loan, axis=1).T
        kind = rows.kinds(self.shared)
        cell = pd.factorize(kind * len(rows.bounds) + rows.step)[0]
        member = members_of(cell)
        cells, step = rows.frame(names, member), rows.step[member]
        means = np.zeros((len(member), len(self.columns)))
        if any(one.kept[step].min() < 1 for own in self.stretches for one in own):
            means = self.means(rows.frame(names, members_of(kind)))[kind[member]]
        values = np.empty((len(self.stretches), *means.shape))
        for path, stretches in zip(values, self.stretches, strict=True):
            for columns, inputs, kept, _ in stretches:
                own = self.terms(cells, {name: by_step[step] for name, by_step in inputs.items()})
                path[:, columns] = (own + (1 - kept[step, None]) * (means - own))[:, columns]
        return Matrices(base, self.columns, cell, values)

    def terms(self, loans: pd.DataFrame, inputs: Mapping[str, Array]) -> Array:
        """Return the macro columns (N, k) of N loans, at these inputs."""
        return self.design.full_matrix(loans.assign(**inputs))[:, self.columns]

    def crossed(self, loans: pd.DataFrame, inputs: pd.DataFrame) -> Array:
        """Return the macro columns (N, M, k) of N loans, at each of the M rows of `inputs`."""
        return self.design.crossed(loans, inputs)[..., self.columns]

    def means(self, loans: pd.DataFrame) -> Array:
        """Return the macro columns' means (N, k) over the fitted periods."""
        size = _BLOCK_ELEMENTS // (len(self.history) * len(self.design.names))
        parts = (self.crossed(loans.iloc[rows], self.history) for rows in blocks(len(loans), size))
        return np.concatenate([part.mean(axis=1) for part in parts])
