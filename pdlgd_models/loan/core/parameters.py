"""Named blocks of parameters in one vector."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...numerics import Array


class Layout:
    """Where each parameter lies in a vector that is made of named blocks.

    ``vector[layout["pd"]]`` is a block, and ``vector[layout.at("w")]`` is one parameter.
    """

    def __init__(self, blocks: Mapping[str, Sequence[str]]) -> None:
        self.names = [name for names in blocks.values() for name in names]
        self._places = {name: place for place, name in enumerate(self.names)}
        self._slices = {}
        self._positions: dict[tuple[str, ...], Array] = {}
        start = 0
        for block, names in blocks.items():
            self._slices[block] = slice(start, start + len(names))
            start += len(names)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, block: str) -> slice:
        return self._slices[block]

    def at(self, name: str) -> int:
        """Return the position of one parameter."""
        return self._places[name]

    def positions(self, *blocks: str) -> Array:
        """Return the positions of these blocks' parameters, in the order given."""
        if blocks not in self._positions:  # a search asks at every step
            places = np.arange(len(self))
            self._positions[blocks] = np.concatenate([places[self[block]] for block in blocks])
        return self._positions[blocks].copy()

    def vector(self, values: Mapping[str, float], absent: float) -> Array:
        """Put values by name into a vector, with `absent` for each name that they lack."""
        return np.array([values.get(name, absent) for name in self.names], dtype=float)
