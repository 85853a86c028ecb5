"""Parts of the interface that many messages mention, as Python and the command line spell them."""

from ._notes import phrase

FIXED = phrase("fixed=", "pdlgd fit --fix")
PROFILE_INTERVALS = phrase("conf_int(method='profile')", "pdlgd fit --profile")
LOW_DEFAULT_PD = phrase("low_default_pd", "low_default_pd in the Python package")
JOINT_MODEL = phrase("JointPDLGD", "pdlgd fit with --lgd")
PD_MODEL = phrase("FactorProbit", "a fit without --lgd")
