"""Write docs/checks.md: `python docs/make_checks.py`. It takes ten minutes on two cores.

The page's text is checks.md.in. Each check is listed by the first line of its docstring, and the
rates come from simulated samples.
"""

import inspect
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pages import markdown, write_page
from scipy.signal import lfilter
from scipy.special import ndtr

import pdlgd_models as pm
from pdlgd_models.data import checks
from pdlgd_models.data.macro.table import read_macro_table
from pdlgd_models.simulation import PanelTruth

SAMPLES = 1000
TABLES = {
    "any": checks.OF_ANY_DATA,
    "tape": checks.OF_A_TAPE,
    "model": checks.OF_A_MODEL,
    "loans": checks.OF_LOANS,
    "lgds": checks.OF_LGDS,
    "macro": checks.OF_A_MACRO_TABLE,
}
_FAILURES = PanelTruth(34, 8000, pd=ndtr(-2.56), w=0.46, b1=0.3, b2=0.94, phi_f=0.86, phi_g=0.73)
_CURES = {"lgd_family": "tobit", "lgd_intercept": 0.1, "b1": 0.2, "b2": 0.3}
DESIGNS = {  # each with its periods in a year
    "22 independent years of 1,250": (PanelTruth(), 1),
    "10 years of 2,000, w = 0.3, phi = 0.8": (PanelTruth(10, 2000, w=0.3, phi_f=0.8, phi_g=0.8), 1),
    "20 years of 300, PD 0.5%": (PanelTruth(20, 300, pd=0.005, w=0.35, phi_f=0.6, phi_g=0.6), 1),
    "34 years like the bank failures": (_FAILURES, 1),
    "80 quarters, likewise": (
        replace(_FAILURES, periods=80, obligors=3000, pd=0.002, phi_f=0.95, phi_g=0.9),
        4,
    ),
    "20 years, Tobit, many cures": (PanelTruth(20, 1000, phi_f=0.8, phi_g=0.8, **_CURES), 1),
}


def _unrecorded(rows: pd.DataFrame, part: pd.Series) -> pd.DataFrame:
    return rows.assign(default=rows["default"].mask(part, 0))


FAULTS: dict[str, Callable[[pd.DataFrame, pd.Series], pd.DataFrame]] = {
    "Right data": lambda rows, _: rows,
    "No defaults recorded": _unrecorded,
    "LGDs recorded as 0": lambda rows, part: rows.assign(lgd=rows["lgd"].mask(part, 0)),
}


def _warnings(truth: PanelTruth, per_year: int, seed: int) -> list[float]:
    """Tell, for each fault in the first third of one sample, whether a check of runs warns."""
    rows = truth.simulate(rng=seed)
    early = rows["period"] < rows["period"].min() + truth.periods / 3
    first = pd.Period("1990", "Y" if per_year == 1 else "Q")
    labels = pd.period_range(first, periods=truth.periods + 1)
    rows = rows.assign(period=labels[rows["period"] - rows["period"].min()])
    fired = []
    for fault in FAULTS.values():
        try:
            model = pm.JointPDLGD.from_formula(
                "default ~ 1", "lgd ~ 1", fault(rows, early), time="period"
            )
        except pm.PDLGDError:  # too few defaults to fit
            fired.append(np.nan)
        else:
            fired.append(any(note.is_warning for note in model.describe().notes))
    return fired


def runs_table() -> str:
    lines = []
    for name, (truth, per_year) in DESIGNS.items():
        tasks = (delayed(_warnings)(truth, per_year, seed) for seed in range(SAMPLES))
        shares = np.nanmean(Parallel(n_jobs=-1)(tasks), axis=0)
        lines.append(
            {"Design": name} | {k: f"{x:.1%}" for k, x in zip(FAULTS, shares, strict=True)}
        )
    return markdown(lines)


def macro_alarms() -> str:
    """Return the share of right macro series, with heavy-tailed shocks, that draw a warning."""
    rng, fired = np.random.default_rng(0), []
    for _ in range(5 * SAMPLES):
        length, phi = rng.choice([12, 40, 160]), rng.choice([0, 0.8, 0.98])
        path = rng.choice([0, 5, 100]) + lfilter([1], [1, -phi], rng.standard_t(3, length))
        table = pd.DataFrame(
            {"x": path.round(1)}, pd.period_range("1980", periods=length, freq="Q")
        )
        fired.append(bool(checks.macro_findings(read_macro_table(table, ["x"], "period", 3))))
    return f"{np.mean(fired):.1%}"


def listed(group: list[Callable]) -> str:
    lines = [
        {
            "Check": f"`{check.__name__}`",
            "What it does": (inspect.getdoc(check) or "").partition("\n\n")[0].replace("\n", " "),
        }
        for check in group
    ]
    return markdown(lines)


if __name__ == "__main__":
    parts = {name: listed(group) for name, group in TABLES.items()}
    write_page(
        "checks",
        parts | {"runs": runs_table(), "macro_alarms": macro_alarms(), "samples": f"{SAMPLES:,}"},
    )
