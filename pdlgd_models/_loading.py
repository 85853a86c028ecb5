"""Opening a saved fit of any kind."""

from os import PathLike
from typing import Any

from ._errors import PDLGDError, message_of, warn
from .aggregate import schema as series_schema
from .aggregate.model import series_model_on
from .aggregate.results import AggregateResults
from .inference.storage import read_fit
from .loan.results import RESULTS
from .loan.saving import schema as loan_schema


def load(path: str | PathLike[str]) -> Any:
    """Open a fit written by ``results.save``. Nothing in the file is run as code.

    Parameters
    ----------
    path : path
        A file of this release or of an earlier one.

    Returns
    -------
    results
        Of the class that was saved. It warns if an earlier release got that kind of fit wrong.

    Examples
    --------
    >>> bonds = pm.datasets.load_bond_panel()  # simulated
    >>> fit = pm.JointPDLGD.from_formula("default ~ rating", "lgd ~ 1", bonds, time="year").fit()
    >>> fit.save("fit.json")
    >>> pm.load("fit.json").params.equals(fit.params)
    True
    """
    document = read_fit(path)
    try:
        if document["kind"] == "aggregate":
            fit = series_schema.from_document(document)
            return AggregateResults(fit, series_model_on(fit.sample))
        loan_fit = loan_schema.from_document(document)
        results = RESULTS[document["kind"]](loan_fit, None)
    except PDLGDError as error:
        raise PDLGDError(f"{path} cannot be used. " + message_of(error)) from None
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise PDLGDError(f"{path} is damaged: {cause!s:.200}. Save the fit again.") from None
    for reason in loan_fit.findings.refit_reasons:
        warn(f"{path}: {reason}")
    return results
