"""What describing and checking the data add to a fit of a million rows."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import pandas as pd
from common import TERMS, Row, agree, panel, timed

import pdlgd_models as pm

_DESCRIBING = {
    "assembly.describe_sample": None,
    "assembly.findings": [],
    "inputs.note_loans": None,
    "tables.note_time_column": None,
}


def _fit(data: pd.DataFrame, terms: str, describe: bool) -> float:
    with ExitStack() as stack:
        for name, result in {} if describe else _DESCRIBING.items():
            stack.enter_context(patch(f"pdlgd_models.loan.sample.{name}", return_value=result))
        model = pm.JointPDLGD.from_formula(f"default ~ {terms}", "lgd ~ x1", data, time="period")
    if describe:
        model.describe()
    return model.fit().llf


def description() -> Iterator[Row]:
    data = panel(1_000_000)
    data["loan_id"] = data.groupby("period").cumcount().map("L{:08d}".format)
    data["grade"] = pd.cut(data["x1"], [-9, -1, 0, 1, 9], labels=list("ABCD"))
    for name, terms in {"six covariates": TERMS, "one class": "grade"}.items():
        # In turns, so that a slow spell of the machine falls on both.
        runs = [[timed(partial(_fit, data, terms, on)) for on in (False, True)] for _ in range(15)]
        (base, plain), (ours, llf) = map(min, zip(*runs, strict=True))
        yield Row(
            f"Joint fit with `describe()`, 1,000,000 rows of named loans, {name}",
            "The same with no description or checks",
            f"{ours:.3g} s",
            f"{base:.3g} s",
            f"{ours / base:.2f}x the time",
            agree("log-likelihoods", abs(llf - plain), 0),
        )
