"""TRANSITIONAL"""

from .results import require_lgd as require_lgd
