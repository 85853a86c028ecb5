"""The default link, and a file for each family of LGD distributions."""

from .base import LgdFamily
from .logit_normal import LogitNormal
from .total_loss import TotalLoss

FAMILIES: dict[str, type[LgdFamily]] = {family.name: family for family in (LogitNormal, TotalLoss)}
