"""The loan-level fits that a report rests on: the one that leads, and those beside it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from .._errors import attempt
from ..inference.posterior.results import Posterior
from ..loan.core.factors import HIDDEN
from ..loan.models import JointPDLGD, LoanModel, SeparatePDLGD, sample_of
from ..loan.results import JointResults, LoanResults, loan_fit_of
from .choice import best_row, key_of
from .headline import first_posterior
from .robustness import FitGrid, Wanted, fit_grid, grid_keys

_SAME_AIC = 0.01


@dataclass(frozen=True)
class LoanFits:
    """The `joint` fit that leads, the `reason` why, its `separate` counterpart, and all the fits.

    A saved fit that lacks its data stands alone.
    """

    joint: JointResults
    reason: str
    separate: LoanResults | None = None
    grid: FitGrid | None = None

    @classmethod
    def best_of(
        cls,
        model: LoanModel,
        wanted: Wanted,
        *,
        family: str | None,
        dynamics: str | None,
        n_jobs: int | None,
    ) -> Self:
        """Fit every family under both dynamics, or those that are named, and choose among them."""
        sample = sample_of(JointPDLGD.like(model))
        if sample.family.name != "logit":
            family = family or sample.family.name
        grid = fit_grid(sample, wanted, grid_keys(family, dynamics), n_jobs=n_jobs)
        key, aic = best_row(grid.frame), grid.frame["aic"]
        if family and dynamics:
            reason = "which was asked for"
        elif family or dynamics:
            reason = "the best of those asked for"
        elif aic[key] > aic.min() + _SAME_AIC:
            reason = "which takes the place of a better-supported one that fails against history"
        else:
            reason = f"the best supported of {grid.distinct_rows['aic'].count()} that were tried"
        return cls(grid.joint_at(key), reason, grid.separate_at(key), grid)

    @classmethod
    def around(cls, joint: JointResults, wanted: Wanted, n_jobs: int | None) -> Self:
        """Lead with the user's own fit, and set all the others beside it."""
        if joint.model is None:
            return cls(joint, "which was saved earlier")
        grid = fit_grid(sample_of(joint.model), wanted, grid_keys(), n_jobs=n_jobs)
        fit, model = loan_fit_of(joint), SeparatePDLGD.like(joint.model)
        held = {name: value for name, value in fit.held.items() if name not in HIDDEN["separate"]}
        dynamics, cov_type = fit.options.dynamics, fit.options.cov_type
        separate = attempt(lambda: model.fit(fixed=held, dynamics=dynamics, cov_type=cov_type))
        if isinstance(separate, str):
            return cls(joint, "which was asked for", grid=grid)
        return cls(joint, "which was asked for", _with_segments_of(joint, separate), grid)

    def posterior(self, options: Mapping[str, Any]) -> Posterior | str:
        """Return the posterior that gives estimation risk, or the reason why there is none.

        Wherever it can be, it is that of the leading model with persistent factors. A short history
        often hides their persistence, and a posterior that rules it out gives too little capital.
        """
        if self.joint.model is None:
            return "The fit was saved without a posterior, and holds no loan rows to find one from"
        persistent = attempt(self._persistent)
        if isinstance(persistent, str) or persistent is self.joint:
            return first_posterior([self.joint], options)
        return first_posterior([persistent, self.joint], options)

    def _persistent(self) -> JointResults:
        fit, (family, dynamics) = loan_fit_of(self.joint), key_of(self.joint)
        if dynamics == "ar1":
            return self.joint
        row = self.grid.rows.get((family, "ar1")) if self.grid else None
        if self.grid and row and row.joint and not fit.held:
            return _with_segments_of(self.joint, self.grid.joint_at((family, "ar1")))
        return _with_segments_of(self.joint, self.joint.model.fit(dynamics="ar1", fixed=fit.held))


def _with_segments_of(lead: JointResults, other: Any) -> Any:
    """Give another fit any new segments that the user gave the leading one."""
    segments = loan_fit_of(lead).fitted_model.designs.segments
    return other.with_new_segments(segments.new) if segments and segments.new else other
