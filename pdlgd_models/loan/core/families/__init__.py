"""The default link, and a file for each family of LGD distributions."""

from .base import LgdFamily
from .beta import Beta
from .logit_normal import LogitNormal
from .ordered_beta import OrderedBeta
from .tobit import Tobit
from .total_loss import TotalLoss

# What `lgd_family` can choose, and what a saved fit can hold.
FAMILIES: dict[str, type[LgdFamily]] = {
    family.name: family for family in (LogitNormal, Tobit, Beta, OrderedBeta)
}
SAVED_FAMILIES = FAMILIES | {TotalLoss.name: TotalLoss}

__all__ = ["FAMILIES", "SAVED_FAMILIES", "LgdFamily", "LogitNormal", "TotalLoss"]
