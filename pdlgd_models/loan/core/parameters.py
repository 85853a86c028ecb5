"""Named blocks of parameters in one vector."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...inference.intervals import CORRELATION, POSITIVE, UNIT
from ...numerics import Array

PERSISTENCE = ("phi_f", "phi_g")
FACTOR_RANGES = {"w": UNIT, "b1": POSITIVE} | dict.fromkeys(["rho", *PERSISTENCE], CORRELATION)


class Layout:
    """``vector[layout["pd"]]`` is a block, and ``vector[layout.at("w")]`` one parameter."""

    def __init__(self, blocks: Mapping[str, Sequence[str]]) -> None:
        self.names = [name for names in blocks.values() for name in names]
        self._places = {name: place for place, name in enumerate(self.names)}
        self._slices, start = {}, 0
        for block, names in blocks.items():
            self._slices[block] = slice(start, start + len(names))
            start += len(names)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, block: str) -> slice:
        return self._slices[block]

    def at(self, name: str) -> int:
        return self._places[name]

    def positions(self, *blocks: str) -> Array:
        """The places of these blocks' parameters, in the order given."""
        places = np.arange(len(self))
        return np.concatenate([places[self[block]] for block in blocks])

    def vector(self, values: Mapping[str, float], absent: float) -> Array:
        return np.array([values.get(name, absent) for name in self.names], dtype=float)


def parameter_layout(
    pd_terms: Sequence[str],
    lgd_terms: Sequence[str],
    shape: Sequence[str],
    masses: Sequence[str],
    dynamics: str | None,
) -> Layout:
    """Every parameter in the order of `params`, those that a model hides at 0 included."""
    return Layout(
        {
            "pd": [f"pd_{term}" for term in pd_terms],
            "lgd": [f"lgd_{term}" for term in lgd_terms],
            "w": ["w"],
            "b1": ["b1"],
            "shape": shape,
            "rho": ["rho"],
            "phi": PERSISTENCE if dynamics else (),
            "masses": masses,
        }
    )
