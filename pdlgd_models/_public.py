"""The names that the package exports."""

from . import basel, datasets, plots, simulation, validation, witzany
from ._errors import PDLGDError, PDLGDWarning
from ._loading import load
from ._version import __version__
from .aggregate.categories import fit_categories
from .aggregate.model import AggregatePDLGD
from .aggregate.results import AggregateResults
from .analysis.downturn import downturn_table
from .display.tables import Summary
from .factor.distributions import CureMixture, beta_lgd
from .factor.low_default import low_default_pd
from .factor.model import FactorModel
from .files.by_period import read_scenario
from .files.reader import read_table
from .loan.models import FactorProbit, JointPDLGD, SeparatePDLGD
from .loan.results import JointResults, SeparateResults
from .report.document import write_report
from .report.tables.comparison import compare
from .report.tables.estimation import estimation_table
from .report.tables.robustness import robustness
from .risk.distribution import LossDistribution
from .shock.model import RecoveryShockModel
from .tape.panel import panel_from_loans

__all__ = [
    "AggregatePDLGD",
    "AggregateResults",
    "CureMixture",
    "FactorModel",
    "FactorProbit",
    "JointPDLGD",
    "JointResults",
    "LossDistribution",
    "PDLGDError",
    "PDLGDWarning",
    "RecoveryShockModel",
    "SeparatePDLGD",
    "SeparateResults",
    "Summary",
    "__version__",
    "basel",
    "beta_lgd",
    "compare",
    "datasets",
    "downturn_table",
    "estimation_table",
    "fit_categories",
    "load",
    "low_default_pd",
    "panel_from_loans",
    "plots",
    "read_scenario",
    "read_table",
    "robustness",
    "simulation",
    "validation",
    "witzany",
    "write_report",
]
