"""A loan-level fit, as the inference that every model shares sees it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._errors import PDLGDError
from ..._notes import option
from ..._progress import stage
from ...inference.estimate import Estimate
from ...inference.fit import ESTIMATES, Fit, Need, ParameterInfo, Resampler, Start
from ...inference.intervals import POSITIVE, REAL
from ...inference.persistent import PersistentCalibration
from ...numerics import Array
from ...numerics.grouped import group_sums
from ...numerics.normal import density
from ..core.designs import Designs
from ..core.factors import FactorStructure, SegmentedFactors
from ..core.factors.segmented import stem_of
from ..core.fitted_model import FittedModel
from ..estimation.peaks import Search
from ..sample.info import Sample, SampleInfo
from ..simulate.resampling import Population
from . import calibration
from .development import Development
from .estimator import Findings, FitOptions, estimate_on
from .open_workouts import LgdSums, completed_lgds
from .refits import Refitter, Subsample

_FIRST_SEARCH = Search()


@dataclass(frozen=True)
class LoanFit:
    """An `inference.fit.Fit`: the estimates, the model that they give, and how to fit again.

    `kind` is "joint", "separate" or "probit". A fit that was loaded from a file has no `data`.
    """

    kind: str
    estimate: Estimate
    fitted_model: FittedModel
    info: SampleInfo
    options: FitOptions
    findings: Findings
    data: Sample | None

    dependence = FactorStructure.DEPENDENCE
    caveat = ""
    refits_together = 48

    @property
    def sample(self) -> Sample:
        assert self.data is not None
        return self.data

    @property
    def periods(self) -> pd.Index:
        return self.info.calendar.labels

    @property
    def by_likelihood(self) -> bool:
        return self.options.lgd_method == "ml"

    @property
    def family(self) -> str:
        return self.fitted_model.family.name if self.fitted_model.has_lgd else ""

    @property
    def segmentation(self) -> str:
        """The segments' counts as text, which does not depend on their labels; '' without any."""
        segments, counts = self.fitted_model.designs.segments, self.info.segment_counts
        if segments is None or counts is None:
            return ""
        return str(sorted(counts.round(4).tolist()))

    @property
    def n_nuisance(self) -> int:
        timing = self.fitted_model.family.timing
        return 0 if timing is None else timing.n_slopes

    @property
    def bare_model(self) -> FittedModel:
        """The model without its formulas, which may hold a user's functions, and
        without its past.
        """
        return replace(self.fitted_model, designs=Designs(), evidence=None)

    @property
    def held(self) -> dict[str, float]:
        """The values that the user fixed."""
        return self._chosen(self.estimate.fixed)

    @cached_property
    def population(self) -> Population:
        return Population(self.sample.panel, self.info.calendar.steps_back)

    @cached_property
    def refitter(self) -> Refitter:
        """What makes the quick refits, and keeps the summaries that they share."""
        dynamics = self.options.dynamics
        return Refitter(self.kind, self.sample, dynamics, self.held, self.estimate, self.findings)

    @cached_property
    def completed(self) -> LgdSums:
        """Each period's LGDs, with the open workouts at the loss that is expected of them."""
        return completed_lgds(self.fitted_model, self.sample.panel, self.findings.factors_of)

    @cached_property
    def development(self) -> Development | None:
        """What later data are compared with. A fit that an earlier release saved has none."""
        if self.data is None:
            return self.findings.development
        return Development.of(self.fitted_model, self.data.panel)

    @property
    def mean_lgds(self) -> tuple[float, float] | None:
        """With workouts, the closed cases' mean LGD and the mean of the `completed` ones."""
        if self.data is None or self.fitted_model.workouts is None:
            return self.findings.mean_lgds
        losses, completed = self.data.panel.lgd, self.completed
        closed = np.average(losses.lgd, weights=losses.weights)
        return float(closed), float(completed.totals.sum() / completed.counts.sum())

    @property
    def lgd_sums(self) -> LgdSums | None:
        """The same as `completed`, for a saved fit too. It is None if the fit has none."""
        if self.data is None or not self.fitted_model.has_lgd:
            return self.findings.lgd_sums
        return self.completed

    @property
    def realised_lgds(self) -> Array | None:
        """The totals of `completed`, with the closed cases' LGDs floored at 0 but not capped."""
        if self.data is None or not self.fitted_model.has_lgd:
            return self.findings.realised_lgds
        losses = self.data.panel.lgd
        excess = group_sums(losses.weights * (losses.realised - losses.lgd), losses.bounds)
        return self.completed.totals + excess

    def parameter_info(self, name: str) -> ParameterInfo:
        family, held = self.fitted_model.family, self.estimate.fixed
        structure, stem = self.fitted_model.structure, stem_of(name)
        if stem in structure.RANGES:
            span, reachable = structure.span(name, held), structure.reachable(name, held)
        elif name in family.masses:
            span, reachable = family.ranges[name], (1e-12, 1 - 1e-9)
        else:
            span = family.ranges.get(name, REAL)
            reachable = (1e-6, np.inf) if span == POSITIVE else span
        calibrated = self._persistent.get(name) or calibration.for_few_periods(self.info, name)
        return ParameterInfo(
            span,
            reachable,
            calibrated,
            resolution=self._resolutions.get(name, 0.0),
            if_absent=1.0 if name in SegmentedFactors.SHARES else 0.0,
            part_of=stem,
        )

    def idle(self, held: Mapping[str, float]) -> set[str]:
        return self.fitted_model.structure.idle(held) & set(self.estimate.names)

    def refit(self, fixed: dict[str, float]) -> "LoanFit":
        return self._again(self.sample, self._chosen(fixed), exact_cov=False)

    async def quick_refit(
        self,
        fixed: dict[str, float],
        *,
        keep: Array | None = None,
        near: "LoanFit | None" = None,
        start: Start = "warm",
        need: Need = ESTIMATES,
    ) -> "LoanFit":
        part = None if keep is None else Subsample(self.sample.in_totals().of_periods(keep), keep)
        search = (near or self)._search(start, exact_cov=False)
        options = replace(self.options, maxiter=FitOptions.maxiter)
        estimate, fitted_model, findings = await self.refitter.estimate_on(
            self.kind, part, self._chosen(fixed), options, search, need=need
        )
        info = self.info if part is None else part.sample.info
        return LoanFit(self.kind, estimate, fitted_model, info, options, findings, data=None)

    def resampler(self, method: str, block_length: int | None) -> Resampler:
        if method == "block":
            remedy = "Use " + option("method", "parametric") + "."
            raise PDLGDError("The block bootstrap is for rate series. " + remedy)
        _ = self.population  # built once here, and not on every worker
        return Resampler("parametric", self._resampled_fit)

    def resampled(self, rng: np.random.Generator) -> Sample:
        """Return the sample with new outcomes, drawn from the fitted model."""
        return self.sample.with_panel(self.population.draw(self.fitted_model, self.info.clip, rng))

    def same_data(self, other: Fit) -> bool:
        if not isinstance(other, LoanFit):
            return False
        same_limits = self.fitted_model.family.limits == other.fitted_model.family.limits
        return (self.family != other.family or same_limits) and self.info.same_data(other.info)

    def with_new_segments(self, labels: Iterable[Any]) -> "LoanFit":
        """Return the fit with further segments, which it can score but has no data on."""
        designs = self.fitted_model.designs.with_new_segments(labels)
        data = self.data and replace(self.data, designs=designs)
        return replace(self, fitted_model=self.fitted_model.with_designs(designs), data=data)

    def _chosen(self, fixed: dict[str, float]) -> dict[str, float]:
        """Leave out the LGD's loading if it is pooling that holds it, and not the user."""
        if self.options.lgd_method != "pooled":
            return fixed
        _, lgd_loading = FactorStructure.LOADINGS
        return {name: value for name, value in fixed.items() if name != lgd_loading}

    def _resampled_fit(self, rng: np.random.Generator) -> "LoanFit":
        """Whatever a replicate's parameters, its forecasts start from what really happened."""
        fit = self._again(self.resampled(rng), self.held, exact_cov=True)
        return replace(fit, fitted_model=fit.fitted_model.with_evidence_of(self.fitted_model))

    def _again(self, sample: Sample, fixed: dict[str, float], exact_cov: bool) -> "LoanFit":
        options = replace(self.options, maxiter=FitOptions.maxiter)
        return fit_sample(self.kind, sample, fixed, options, self._search("warm", exact_cov))

    def _search(self, start: Start, exact_cov: bool) -> Search:
        undetermined = self.fitted_model.undetermined
        afresh = start == "cold" or undetermined.pd.size or undetermined.lgd.size
        return Search(
            start=None if afresh else self.estimate.by_name,
            nodes=self.findings.nodes,
            explore=start != "near",
            exact_cov=exact_cov,
        )

    @cached_property
    def _persistent(self) -> dict[str, PersistentCalibration]:
        return calibration.for_persistence(self.fitted_model, self.estimate)

    @cached_property
    def _resolutions(self) -> dict[str, float]:
        """For each loading, the standard error of a shift that every period shared."""
        counts, family = self.info.counts, self.fitted_model.family
        rate = counts.defaults / counts.at_risk
        of_pd = math.sqrt(rate * (1 - rate) / counts.at_risk) / float(density(ndtri(rate)))
        of_lgd = family.noise / math.sqrt(counts.lgds) if counts.lgds else 0.0
        return dict(zip(FactorStructure.LOADINGS, (of_pd, of_lgd), strict=True))


@stage("Fitting")
def fit_sample(
    kind: str,
    sample: Sample,
    fixed: Mapping[str, float],
    options: FitOptions,
    search: Search = _FIRST_SEARCH,
) -> LoanFit:
    """Fit this kind of model to a sample, with the `fixed` parameters held."""
    estimate, fitted_model, findings = estimate_on(kind, sample, fixed, options, search)
    return LoanFit(kind, estimate, fitted_model, sample.info, options, findings, data=sample)
