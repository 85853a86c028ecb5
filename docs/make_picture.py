"""Draw the README's picture: `python docs/make_picture.py DATA_FOLDER`."""

import sys
from pathlib import Path

from make_reports import bank_failures

import pdlgd_models as pm

fit = bank_failures(Path(sys.argv[1]), lgd_family="tobit").fit(dynamics="ar1")
figure = pm.plots.default_rate_against_lgd(fit)
figure.axes[0].set_title("US bank failures, 1986 to 2019 (FDIC data)", loc="left")
figure.savefig(Path(__file__).with_name("fdic.png"), dpi=110)
