"""Scoring later data, beside the fit of as many rows."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from common import Row, agree, growth, model, panel, timed
from scipy import stats
from segments import RUNS, TRUTH

PERIODS = 22


def _fit(data: pd.DataFrame, dynamics: str | None = None, **options: Any) -> Any:
    return model(data, **options).fit(dynamics=dynamics)


def _evaluated(fit: Any, data: pd.DataFrame) -> tuple[float, str]:
    """Time `evaluate` on these rows as if they were later ones, and check its AUC."""
    later = data.assign(period=data["period"] + PERIODS)
    seconds, found = timed(partial(fit.evaluate, later), 5)
    chance, failed = fit.predict(later, "pd").to_numpy(), later["default"].to_numpy() == 1
    pairs = stats.mannwhitneyu(chance[failed], chance[~failed]).statistic
    gap = abs(found.auc - pairs / failed.sum() / (~failed).sum())
    return seconds, agree("AUC and Mann-Whitney's", gap, 1e-9)


def later_data() -> Iterator[Row]:
    designs: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "`evaluate`, 1,000,000 rows": ({}, {}),
        "... AR(1)": (RUNS, {"dynamics": "ar1"}),
        "... 10 segments": (TRUTH | {"segments": 10}, {"segment": "segment"}),
        "... both": (TRUTH | RUNS | {"segments": 10}, {"segment": "segment", "dynamics": "ar1"}),
    }
    for work, (truth, options) in designs.items():
        data = panel(1_000_000, PERIODS, **truth)
        base, fit = timed(partial(_fit, data, **options), 5)
        seconds, check = _evaluated(fit, data)
        yield growth(work, "Our fit of them", seconds, base, check)

    data = panel(1_000_000, PERIODS)
    graded = data.assign(grade=pd.qcut(data["x1"], 8, labels=list("ABCDEFGH")))
    base, fit = timed(partial(_fit, graded, terms="grade"), 5)
    seconds, check = _evaluated(fit, graded)
    yield growth("... with 8 grades as the only term", "Our fit of them", seconds, base, check)

    fit = _fit(data)
    base, _ = _evaluated(fit, data)
    seconds, check = _evaluated(fit, panel(10_000_000, PERIODS))
    yield growth("`evaluate`, 10,000,000 rows", "Our 1,000,000", seconds, base, check)
