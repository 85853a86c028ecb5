"""Draw the README's picture: `python docs/make_picture.py FDIC_FOLDER`."""

import sys
from pathlib import Path

import pdlgd_models as pm

years, failures = (
    pm.read_table(Path(sys.argv[1], f"bank_{name}.csv")) for name in ("years", "failures")
)
model = pm.JointPDLGD.from_formula(
    "defaults ~ 1",
    "lgd ~ np.log(assets_k)",
    years,
    lgd_data=failures,
    time="year",
    trials="at_risk",
)
figure = pm.plots.default_rate_against_lgd(model.fit(dynamics="ar1"))
figure.axes[0].set_title("US bank failures, 1986 to 2019 (FDIC data)", loc="left")
figure.savefig(Path(__file__).with_name("fdic.png"), dpi=110)
