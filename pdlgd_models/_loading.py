"""Opening a saved fit of any kind."""

from collections.abc import Callable
from functools import partial
from os import PathLike
from typing import Any

from ._errors import PDLGDError, message_of, warn
from .aggregate import schema as series_schema
from .aggregate.estimation import checked_vector
from .aggregate.estimation_risk import AggregatePosterior
from .aggregate.model import series_model_on
from .aggregate.results import AggregateResults
from .inference.fields import read
from .inference.fit import Fit
from .inference.posterior.record import SAMPLE
from .inference.posterior.sampling import PosteriorSample
from .inference.storage import read_fit
from .loan.core.kinds import check_values
from .loan.results import RESULTS
from .loan.saving import schema as loan_schema
from .loan.uncertainty.capital import LoanPosterior


def load(path: str | PathLike[str]) -> Any:
    """Open a fit or a posterior written by its ``save``. Nothing in the file is run as code.

    Parameters
    ----------
    path : path
        A file of this release or of an earlier one.

    Returns
    -------
    results or posterior
        Of the class that was saved. A posterior has its fit as `fit`. It warns if an earlier
        release got that kind of fit wrong.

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
            series = AggregateResults(fit, series_model_on(fit.sample))
            if "posterior" not in document:
                return series
            return AggregatePosterior(
                series, _sample(document, fit, partial(checked_vector, absent=0)), None
            )
        loan_fit = loan_schema.from_document(document)
        results = RESULTS[document["kind"]](loan_fit, None)
        opened: Any = results
        if "posterior" in document:
            check = partial(check_values, loan_fit.fitted_model.family)
            opened = LoanPosterior(results, _sample(document, loan_fit, check), None)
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
    return opened


def _sample(
    document: dict[str, Any], fit: Fit, check: Callable[[dict[str, float]], object]
) -> PosteriorSample:
    """Read a posterior. `check` raises an error unless a draw's values can hold together."""
    sample = read(document["posterior"], SAMPLE, "posterior.")
    if sample.names != fit.estimate.names:
        raise ValueError("the posterior does not match the fit")
    for row in sample.values.tolist():
        check(dict(zip(sample.names, row, strict=True)))
    return sample
