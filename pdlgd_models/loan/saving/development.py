"""The profile of the development sample, in a saved file."""

from typing import Any

import numpy as np

from ...inference.fields import Nullable, Record, is_finite, require_shape
from ...scoring.discrimination import AucResult
from ..core.designs import Designs
from ..fit.development import Classes, Development, SideProfile


def _classes(**fields: Any) -> Classes:
    classes = Classes(**fields)
    require_shape(classes.edges, (None,), "a class's edges")
    require_shape(classes.counts, (len(classes.edges) + 1,), "a class's counts")
    require_shape(classes.coefficients, (len(classes.columns),), "a term's coefficients")
    in_order = (np.diff(classes.edges) >= 0).all()
    named = len(classes.levels) in (0, len(classes.counts))
    if not (in_order and named and classes.counts.min() >= 0 and classes.counts.any()):
        raise ValueError("the development sample's classes contradict each other")
    return classes


def _is_share(value: Any) -> bool:
    """Test for a number from 0 to 1, or NaN."""
    return type(value) is float and (np.isnan(value) or 0 <= value <= 1)


_CLASSES = Record(
    _classes, edges=is_finite, counts=is_finite, columns=[int], coefficients=is_finite, levels=[str]
)
_SIDE = Record(
    SideProfile,
    auc=Record(AucResult, value=_is_share, se=float),
    graded=bool,
    score=_CLASSES,
    terms={str: _CLASSES},
)
DEVELOPMENT = Record(Development, pd=_SIDE, lgd=Nullable(_SIDE))


def check_development(development: Development | None, designs: Designs) -> None:
    """Raise ValueError if a profile reads columns that the designs do not have."""
    if development is None:
        return
    for profile, design in ((development.pd, designs.pd), (development.lgd, designs.lgd)):
        for classes in [profile.score, *profile.terms.values()] if profile else []:
            if max(classes.columns, default=-1) >= len(design.names):
                raise ValueError("the development sample's terms are not those of the fit")
