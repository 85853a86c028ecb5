"""How a model is to read its data."""

from dataclasses import dataclass

from ..._errors import PDLGDError, check_choice, listing
from ..._notes import option, phrase
from ...data.lgd_limits import LGD_LIMIT, Limit, lgd_limits
from ..core.families import FAMILIES

LGD_BOUNDS = phrase("lgd_bounds", "--lgd-bounds")
_CLIP = 0.001


@dataclass(frozen=True)
class SampleOptions:
    """The options of a model's constructor that bear on its sample, checked against each other."""

    lgd_bounds: str = "mass"
    lgd_limit: Limit | None = None
    missing: str = "drop"
    freq: str | None = None
    periods_per_year: float | None = None
    lgd_family: str = "logit"

    def __post_init__(self) -> None:
        check_choice(LGD_BOUNDS, self.lgd_bounds, ["mass", "censor", "clip", "raise"])
        check_choice("missing", self.missing, ["drop", "raise"])
        check_choice("lgd_family", self.lgd_family, FAMILIES)
        if self.lgd_bounds not in (family := FAMILIES[self.lgd_family]).lgd_bounds:
            others = [name for name, one in FAMILIES.items() if self.lgd_bounds in one.lgd_bounds]
            raise PDLGDError(
                option("lgd_bounds", self.lgd_bounds)
                + " does not apply to "
                + option("lgd_family", self.lgd_family)
                + f", in which LGDs of 0 and 1 {family.at_ends}. Leave it out, or choose from: "
                f"{listing(others)}."
            )
        if self.lgd_limit is not None and self.lgd_bounds not in ("censor", "clip"):
            raise PDLGDError(
                LGD_LIMIT
                + " applies to "
                + option("lgd_bounds", "censor")
                + phrase(" or 'clip'", " or clip")
                + " only."
            )

    @property
    def clip(self) -> tuple[float, float] | None:
        """The limits (low, high) to which LGDs are clipped, or None if they are not."""
        if self.lgd_bounds != "clip":
            return None
        return lgd_limits(_CLIP if self.lgd_limit is None else self.lgd_limit)
