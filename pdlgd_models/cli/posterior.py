"""From flags to a posterior: the short spelling of priors, and the tables that it adds."""

import re
from argparse import Namespace
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._errors import PDLGDError, suggestion
from .._loading import load
from ..inference.posterior.results import DRAWS, Posterior, posterior_notes
from ..loan.results import LoanResults
from .inputs import refuse

_SPELLING = re.compile(r"(?P<name>.+)=\s*(?P<family>[A-Za-z_-]+)\s*\((?P<numbers>[^()]*)\)\s*")
_EXAMPLE = '--prior "w=uniform(0.1,0.5)"'
# Each family's parameters, its name in SciPy, and SciPy's arguments for them.
_FAMILIES: dict[str, tuple[str, str, Callable[..., tuple[float, ...]]]] = {
    "normal": ("MEAN,SD", "norm", lambda mean, sd: (mean, sd)),
    "uniform": ("LOW,HIGH", "uniform", lambda low, high: (low, high - low)),
    "beta": ("A,B", "beta", lambda a, b: (a, b)),
    "halfnormal": ("SCALE", "halfnorm", lambda scale: (0, scale)),
    "lognormal": ("MEAN_OF_LOG,SD_OF_LOG", "lognorm", lambda mean, sd: (sd, 0, np.exp(mean))),
}


class Saved(NamedTuple):
    """The file at `path`: its fit, and its posterior if it holds one."""

    path: str
    fit: Any
    posterior: Posterior | None

    @classmethod
    def read(cls, path: str, new_segments: list[str] | None) -> Self:
        opened = load(path)
        if new_segments:
            opened = _with_new_segments(opened, new_segments)
        if isinstance(opened, Posterior):
            return cls(path, opened.fit, opened)
        return cls(path, opened, None)

    @classmethod
    def of_loans(cls, path: str, new_segments: list[str] | None) -> Self:
        """Read a file that must hold a loan-level fit."""
        saved = cls.read(path, new_segments)
        if not isinstance(saved.fit, LoanResults):
            raise PDLGDError(f"{path} is a fit to rate series, and this needs a loan-level one.")
        return saved


def _with_new_segments(opened: Any, labels: list[str]) -> Any:
    if isinstance(opened, Posterior):
        opened.fit = _with_new_segments(opened.fit, labels)
        return opened
    if not isinstance(opened, LoanResults):
        raise PDLGDError("--new-segments needs a loan-level fit that has segments.")
    return opened.with_new_segments(labels)


def check_flags(arguments: Namespace) -> None:
    """Refuse, before any work, flags of the posterior that are misspelt or would be ignored."""
    if "posterior" not in arguments:
        return
    if not arguments.posterior:
        refuse(arguments, ["priors", "draws"], "needs --posterior")
        return
    if arguments.command != "report":  # whose --parameter-uncertainty is for its projection
        refuse(arguments, ["parameter_uncertainty", "exact"], "cannot be given with --posterior")
    posterior_options(arguments)


def posterior_options(arguments: Namespace) -> dict[str, Any]:
    """Turn the flags into the keyword arguments of `posterior`."""
    priors = dict(map(_prior, arguments.priors or ()))
    if len(priors) < len(arguments.priors or ()):
        raise PDLGDError("--priors names a parameter twice. Give each one prior.")
    draws = DRAWS if arguments.draws is None else arguments.draws
    return {"priors": priors, "draws": draws, "rng": arguments.seed}


def posterior_of(arguments: Namespace, results: Any, saved: Saved | None = None) -> Any:
    """Return the posterior of these results if --posterior asks for one, and otherwise None.

    `saved` is the file that they were loaded from, which may hold their posterior too.
    """
    if not arguments.posterior:
        return None
    if saved and saved.posterior:
        refuse(arguments, ["priors", "draws"], f"cannot change the posterior in {saved.path}")
        return saved.posterior
    if saved and results.model is None:
        raise PDLGDError(
            f"{saved.path} holds no posterior, and no loan rows to find one from. Save it with "
            "pdlgd fit --posterior --save."
        )
    return results.posterior(**posterior_options(arguments))


def posterior_record(posterior: Posterior) -> dict[str, Any]:
    """Gather a posterior's figures and notes for JSON."""
    names = [name for name in ("rho", "theta_s") if name in posterior.draws]
    positive = (posterior.draws[names].dropna(axis=1) > 0).mean()
    return {
        "parameters": posterior.summary_frame(),
        "draws": len(posterior.draws),
        "ess": posterior.ess,
        "chance_positive": positive,
        "notes": posterior_notes(posterior),
    }


def capital_record(table: pd.DataFrame) -> dict[str, Any]:
    """Gather the table of `Posterior.capital` for JSON."""
    return {"figures": table, **table.attrs}


def _prior(text: str) -> tuple[str, Any]:
    """Parse NAME=FAMILY(NUMBERS)."""
    from scipy import stats

    match = _SPELLING.fullmatch(text)
    if match is None:
        raise PDLGDError(f"The prior {text!r} is not NAME=FAMILY(NUMBERS), as in {_EXAMPLE}.")
    family = re.sub("[-_]", "", match["family"].lower())
    if family not in _FAMILIES:
        raise PDLGDError(
            f"The prior {text!r} has an unknown family. {suggestion(family, _FAMILIES)}"
        )
    parameters, in_scipy, arguments = _FAMILIES[family]
    try:
        numbers = [float(number) for number in match["numbers"].split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != len(parameters.split(",")) or not np.isfinite(numbers).all():
        raise PDLGDError(f"In the prior {text!r}, write {family}({parameters}), with numbers.")
    if family == "uniform" and not numbers[0] < numbers[1]:
        raise PDLGDError(f"In the prior {text!r}, the lower end must come first.")
    return match["name"].strip(), getattr(stats, in_scipy)(*arguments(*numbers))
