"""Counts from a tape of five million loans, beside a pass over the loans for each period."""

import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from common import Row, agree, race, timed

import pdlgd_models as pm

UNTIL = pd.Timestamp("2020-12-31")


def _tape(loans: int) -> pd.DataFrame:
    """Simulated: loans that start over twenty years, in ten grades."""
    rng = np.random.default_rng(1)
    opened = np.datetime64("2001-01-01") + rng.integers(0, 7300, loans).astype("m8[D]")
    closed, failed = (
        opened + rng.exponential(days, loans).astype("m8[D]") for days in (3000, 60_000)
    )
    dates = {
        "opened": opened,
        "closed": closed,
        "failed": np.where(failed <= closed, failed, np.datetime64("NaT", "D")),
    }
    frame = pd.DataFrame({name: days.astype("M8[s]") for name, days in dates.items()})
    return frame.assign(grade=rng.integers(0, 10, loans))


def _period_by_period(tape: pd.DataFrame, freq: str) -> np.ndarray:
    opened, failed, grade = (tape[name].to_numpy() for name in ("opened", "failed", "grade"))
    gone, rows = np.fmin(tape["closed"].to_numpy(), failed), []
    for period in pd.period_range(tape["opened"].min(), UNTIL, freq=freq[0].upper()):
        first, after = (one.start_time.to_numpy().astype("M8[s]") for one in (period, period + 1))
        at_risk = (opened <= first) & (gone >= first)
        sets = at_risk, at_risk & (failed < after)
        rows.append(np.column_stack([np.bincount(grade[s], minlength=10) for s in sets]))
    counts = np.vstack(rows)
    return counts[counts[:, 0] > 0]


def loan_tape() -> Iterator[Row]:
    tape = _tape(5_000_000)
    dates = {"start": "opened", "end": "closed", "default": "failed", "until": UNTIL}
    for freq in ("year", "month"):
        task = partial(pm.panel_from_loans, tape, **dates, freq=freq, by="grade")
        with warnings.catch_warnings(action="ignore", category=pm.PDLGDWarning):
            ours, counts = timed(task, 3)
            tracemalloc.start()
            task()
            peak = tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()
        theirs, expected = timed(partial(_period_by_period, tape, freq), 3)
        gap = np.abs(counts[["at_risk", "default"]].to_numpy() - expected).max()
        work = (
            f"5,000,000 loans to counts of {counts['at_risk'].sum() / 1e6:.0f} million "
            f"loan-{freq}s (peak {peak:.0f} MB above the tape)"
        )
        yield race(work, "A NumPy pass for each period", ours, theirs, agree("counts", gap, 0))
