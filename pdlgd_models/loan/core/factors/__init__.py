"""The systematic factors F and G, and everything that depends on their parameters.

The rest of the package goes through `FactorStructure`, which hands out the other parts. A model
with segments has `SegmentedFactors`, which gives one such structure for each segment.
"""

from .segmented import SegmentedFactors
from .structure import HIDDEN, FactorStructure

__all__ = ["HIDDEN", "FactorStructure", "SegmentedFactors"]
