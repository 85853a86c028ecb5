"""Supervisors' validation tests, on plain arrays. A fit's `evaluate` runs them on later data.

They follow the ECB's instructions for reporting validation results (February 2019) and the Basel
Committee's Working Paper 14 (2005). Arrays are matched by position.
"""

from .scoring.calibration import (
    OneSidedTest,
    binomial_test,
    brier_score,
    critical_defaults,
    jeffreys_test,
    lgd_t_test,
)
from .scoring.discrimination import AucResult, auc, generalized_auc
from .scoring.stability import psi

__all__ = [
    "AucResult",
    "OneSidedTest",
    "auc",
    "binomial_test",
    "brier_score",
    "critical_defaults",
    "generalized_auc",
    "jeffreys_test",
    "lgd_t_test",
    "psi",
]
