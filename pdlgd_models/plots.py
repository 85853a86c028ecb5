"""Pictures. Each takes an optional matplotlib `ax` and returns the figure."""

from .report.plots.fit_plots import (
    coefficients,
    default_rate_against_lgd,
    factors,
    forecast,
    history,
    lgd_histogram,
    profile,
)
from .report.plots.posterior_plots import posterior
from .report.plots.risk_plots import (
    joint_density,
    loss_distribution,
    potential_loss,
    projection,
    sensitivity,
)

__all__ = [
    "coefficients",
    "default_rate_against_lgd",
    "factors",
    "forecast",
    "history",
    "joint_density",
    "lgd_histogram",
    "loss_distribution",
    "posterior",
    "potential_loss",
    "profile",
    "projection",
    "sensitivity",
]
