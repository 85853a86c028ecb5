"""Timing, data and the table of ratios."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

import pdlgd_models as pm

TERMS = " + ".join(f"x{n}" for n in range(1, 7))


@dataclass(frozen=True)
class Row:
    work: str
    beside: str
    ours: str
    theirs: str
    ratio: str
    agreement: str

    def __str__(self) -> str:
        return "| " + " | ".join(vars(self).values()) + " |"


def timed(task: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The shortest of several runs, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = task()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def race(work: str, beside: str, ours: float, theirs: float, agreement: str) -> Row:
    ratio = theirs / ours
    verdict = f"{ratio:,.{int(ratio < 10)}f}x faster" if ratio >= 1 else f"{1 / ratio:.2f}x slower"
    return Row(work, beside, f"{ours:.3g} s", f"{float(f'{theirs:.3g}'):,g} s", verdict, agreement)


def growth(work: str, beside: str, ours: float, base: float, agreement: str) -> Row:
    ratio = f"{ours / base:.1f}x the time"
    return Row(work, beside, f"{ours:.3g} s", f"{base:.3g} s", ratio, agreement)


def agree(what: str, gap: float, tolerance: float) -> str:
    """A ratio means nothing if the answers differ, so that stops the run."""
    if not gap <= tolerance:
        raise SystemExit(f"{what} differ by {gap:.3g}, more than {tolerance:g}.")
    return f"{what} within {gap:.1g}"


def peak_megabytes() -> float:
    """This process's peak resident memory. Linux only."""
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


def panel(rows: int, periods: int = 22, **truth: Any) -> pd.DataFrame:
    """Simulated: six continuous covariates, a default rate near 2%, rows shuffled."""
    terms: dict[str, Any] = {"pd": 0.014, "pd_slopes": [0.15] * 6, "lgd_slopes": [0.2] * 6}
    data = pm.simulation.simulate_panel(periods, -(-rows // periods), rng=1, **terms | truth)
    return data.drop(columns=["F", "G"]).sample(frac=1, random_state=1, ignore_index=True)


def model(
    data: pd.DataFrame,
    kind: Any = pm.JointPDLGD,
    family: str = "logit",
    *,
    terms: str = TERMS,
    segment: str | None = None,
) -> Any:
    formulas = f"default ~ {terms}", f"lgd ~ {terms}"
    return kind.from_formula(*formulas, data, time="period", lgd_family=family, segment=segment)


def joint_errors(
    data: pd.DataFrame, dynamics: str | None = None, family: str = "logit"
) -> pd.Series:
    """What is timed: from the DataFrame to standard errors."""
    return model(data, family=family).fit(dynamics=dynamics).bse


def bond_model(kind: Any = pm.JointPDLGD) -> Any:
    formulas = pm.datasets.BOND_PD_FORMULA, pm.datasets.BOND_LGD_FORMULA
    return kind.from_formula(*formulas, pm.datasets.load_bond_panel(), time="year")
