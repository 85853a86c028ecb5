"""Known truths to simulate from."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import islice, product
from string import ascii_uppercase
from typing import Any

import numpy as np
from pandas import Categorical, DataFrame, Series
from scipy.special import ndtri

from .._errors import PDLGDError, check_choice, check_count, check_level, check_range
from .._notes import option
from .._parallel import Rng
from ..aggregate.model import AggregatePDLGD
from ..data.lgd_limits import Limit, lgd_limits
from ..factor.model import FactorModel
from ..loan.core.factors import FactorStructure, SegmentedFactors
from ..loan.core.factors.segmented import loading_names
from ..loan.core.families import FAMILIES, LgdFamily
from ..loan.core.fitted_model import FittedModel
from ..loan.core.panel import taken
from ..loan.core.segments import MOST_SEGMENTS, Segments
from ..loan.models import JointPDLGD
from ..numerics import Array
from ..numerics.chain import consecutive

_B2 = 1.3081
# The parameters that only some families have, each with the value that says nothing.
_OF_FAMILIES = {"b2": _B2, "p_zero": 0.0, "p_one": 0.0} | dict.fromkeys(
    ["precision", "cut_zero", "cut_one"]
)


@dataclass(frozen=True)
class PanelTruth:
    """The joint model with known parameters. The defaults are those of Hamerle's bond study.

    Parameters
    ----------
    periods, obligors : int
        How many periods, and how many obligors in each.
    pd, lgd_intercept : float
        The PD and the LGD's index where the covariates are 0.
    pd_slopes, lgd_slopes : list of float
        Coefficients on independent standard normal covariates x1, x2, ..., which both sides share.
    w, b1, b2, rho, p_zero, p_one : float
        As a fit names them.
    phi_f, phi_g : float
        The factors' persistence. Unless both are 0, they are among the `params`.
    lgd_limit : float or (float, float), optional
        Censor the LGD: beyond these limits it is 0 or 1.
    lgd_family : {"logit", "tobit", "beta", "ordered_beta"}
        The LGD's family. A Tobit's parameters are on the LGD's own scale, so give all of them.
    precision, cut_zero, cut_one : float, optional
        As a fit names them. Both beta families need the first; without its cut an end never occurs.
    workout_median, workout_sd : float, optional
        Give workouts a lognormal time, in periods, with this median and this sd of its log.
        Defaults are spread evenly over their period, and what outlasts the last is open.
    lgd_log_workout_time : float
        The coefficient on the log of that time.
    segments : int
        With two or more, the obligors are split evenly among segments "A", "B" and so on. `w` and
        `b1` may then be lists, with a value for each.
    common_f, common_g, rho_own : float
        As a fit with segments names them.
    """

    periods: int = 22
    obligors: int = 1250
    _: KW_ONLY
    pd: float = 0.02
    lgd_intercept: float = 0.0
    pd_slopes: Sequence[float] = ()
    lgd_slopes: Sequence[float] = ()
    w: float | Sequence[float] = 0.1334
    b1: float | Sequence[float] = 0.4849
    b2: float = _B2
    rho: float = 0.6088
    p_zero: float = 0.0
    p_one: float = 0.0
    phi_f: float = 0.0
    phi_g: float = 0.0
    lgd_limit: Limit | None = None
    lgd_family: str = "logit"
    precision: float | None = None
    cut_zero: float | None = None
    cut_one: float | None = None
    workout_median: float | None = None
    workout_sd: float = 0.8
    lgd_log_workout_time: float = 0.0
    segments: int = 1
    common_f: float = 1.0
    common_g: float = 1.0
    rho_own: float = 0.0

    def __post_init__(self) -> None:
        for name in ("periods", "obligors", "segments"):
            object.__setattr__(self, name, check_count(name, getattr(self, name)))
        check_level(self.pd, "pd")
        check_choice("lgd_family", self.lgd_family, FAMILIES)
        family = self._family
        self._check_segments()
        for name, span in {**SegmentedFactors.RANGES, **family.ranges}.items():
            # A normal family's sd may be 0, which leaves the LGDs with no noise.
            closed = name == family.scale or name not in (
                *FactorStructure.PERSISTENCE,
                *family.body_shape,
            )
            for value in getattr(self, name) if name in self._vary else [getattr(self, name)]:
                check_range(name, value, *span, closed=closed)
        usable = set(family.ranges)
        if "censor" in family.lgd_bounds:
            usable.add("lgd_limit")
        for name, usual in (_OF_FAMILIES | {"lgd_limit": None}).items():
            if name not in usable and getattr(self, name) != usual:
                family_option = option("lgd_family", self.lgd_family)
                raise PDLGDError(f"{name} does not apply to " + family_option + ".")
        if self.workout_median is not None:
            for name in ("workout_median", "workout_sd"):
                check_range(name, getattr(self, name), 0, np.inf, closed=False)
        elif self.lgd_log_workout_time:
            raise PDLGDError("lgd_log_workout_time needs workout_median.")
        masses = self.p_zero + self.p_one
        if np.max(self.w) == 1 or masses >= 1 or (masses and self.lgd_limit is not None):
            raise PDLGDError(
                "w and p_zero + p_one must be below 1, and a censored LGD has no point masses."
            )
        SegmentedFactors.check(self._factors.values)
        if conflict := family.conflict(family.values):
            raise PDLGDError(conflict)

    @property
    def params(self) -> Series:
        """The true values, named as a fit names them."""
        values = {"pd_Intercept": float(ndtri(self.pd))}
        values |= {f"pd_x{n}": slope for n, slope in enumerate(self.pd_slopes, 1)}
        values |= {"lgd_Intercept": self.lgd_intercept}
        values |= {f"lgd_x{n}": slope for n, slope in enumerate(self.lgd_slopes, 1)}
        if self.workout_median is not None:
            values["lgd_log_workout_time"] = self.lgd_log_workout_time
        others = self._factors.values | dict(self._family.values)
        values |= {name: others[name] for name in self._factors.layout([], [], self._family).names}
        return Series(values, dtype=float)

    def simulate(self, rng: Rng = None) -> DataFrame:
        """A simulated panel: `period`, covariates, `default`, `lgd`, and factors `F` and `G`.

        With segments it has `segment` too, and the factors are that segment's.
        With workouts it also has `workout_time` and `workout_open`. An open case has its time so
        far and no LGD; what these will be is in `final_workout_time` and `final_lgd`.

        Parameters
        ----------
        rng : int or Generator, optional
            A seed, or a source of randomness.

        Returns
        -------
        DataFrame
            A row for each obligor and period.
        """
        generator, model = np.random.default_rng(rng), self._fitted_model
        period, segment = self._rows(self._sizes)
        f, g = model.draw_factors(generator, consecutive(self.periods), period, segment)
        x = generator.standard_normal((max(len(self.pd_slopes), len(self.lgd_slopes)), len(period)))
        exog = np.column_stack([np.ones(len(period)), x.T])
        threshold = model.threshold(exog[:, : len(model.beta)])
        location = model.location(exog[:, : len(model.alpha)])
        default = model.draw_defaults(generator, threshold, f, None, segment) > 0
        losses = self._losses(
            generator, location[default], g[default], period[default], taken(segment, default)
        )
        losses = losses.set_axis(np.flatnonzero(default)).reindex(range(len(period)))
        covariates = {f"x{n}": values for n, values in enumerate(x, 1)}
        outcomes = {
            "default": default.astype(int),
            **dict(losses.items()),
            "F": f,
            "G": g,
        }
        return DataFrame({**self._labels(period, segment), **covariates, **outcomes})

    def simulate_model(self, rng: Rng = None) -> JointPDLGD:
        """The joint model on a simulated panel, ready to `fit`.

        Parameters
        ----------
        rng : int or Generator, optional
            A seed, or a source of randomness.

        Returns
        -------
        JointPDLGD
            With the true terms in its formulas.
        """
        options: dict[str, Any] = {"time": "period", "lgd_limit": self.lgd_limit}
        options["lgd_bounds"] = "mass" if self.lgd_limit is None else "censor"
        options["lgd_family"] = self.lgd_family
        if self.workout_median is not None:
            options |= {name: name for name in ("workout_time", "workout_open")}
        if self.segments > 1:
            options |= {"segment": "segment", "vary": self._vary}
        if len(self.pd_slopes) or len(self.lgd_slopes):
            data = self.simulate(rng)
        else:  # identical obligors need only be counted
            generator, model = np.random.default_rng(rng), self._fitted_model
            period, segment = self._rows(np.ones(self.segments, dtype=int))
            f, g = model.draw_factors(generator, consecutive(self.periods), period, segment)
            at_risk, threshold = np.tile(self._sizes, self.periods), np.repeat(model.beta, len(f))
            defaults = model.draw_defaults(generator, threshold, f, at_risk, segment)
            counts = {"default": defaults, "at_risk": at_risk}
            data = DataFrame({**self._labels(period, segment), **counts})
            row = np.repeat(np.arange(len(f)), defaults)
            period, segment = period[row], taken(segment, row)
            losses = self._losses(generator, model.alpha, g[row], period, segment)
            losses = losses.assign(**self._labels(period, segment))
            options |= {"trials": "at_risk", "lgd_data": losses}
        pd_terms, lgd_terms = (
            "".join(f" + x{n + 1}" for n in range(len(s)))
            for s in (self.pd_slopes, self.lgd_slopes)
        )
        return JointPDLGD.from_formula(
            f"default ~ 1{pd_terms}", f"lgd ~ 1{lgd_terms}", data, **options
        )

    def _losses(
        self,
        rng: np.random.Generator,
        location: Array,
        g: Array,
        period: Array,
        segment: Array | None,
    ) -> DataFrame:
        """A row for each default. `period` counts from 0."""
        if self.workout_median is None:
            return DataFrame({"lgd": self._fitted_model.draw_lgd(rng, location, g, None, segment)})
        final = self.workout_median * rng.lognormal(0, self.workout_sd, len(period))
        watched = self.periods - period - rng.random(len(period))
        location = location + self.lgd_log_workout_time * np.log(final)
        lgd = self._fitted_model.draw_lgd(rng, location, g, None, segment)
        return DataFrame(
            {
                "lgd": np.where(final > watched, np.nan, lgd),
                "workout_time": np.minimum(final, watched),
                "workout_open": (final > watched).astype(float),
                "final_workout_time": final,
                "final_lgd": lgd,
            }
        )

    @property
    def _family(self) -> LgdFamily:
        kind = FAMILIES[self.lgd_family]
        ends = tuple(n for n in kind.end_parameters if getattr(self, n) != _OF_FAMILIES[n])
        return kind(ends, None if self.lgd_limit is None else lgd_limits(self.lgd_limit)).at(
            vars(self)
        )

    @property
    def _fitted_model(self) -> FittedModel:
        beta = np.append(ndtri(self.pd), self.pd_slopes)
        alpha = np.append(self.lgd_intercept, self.lgd_slopes)
        return FittedModel(beta, alpha, self._factors, self._family)

    @property
    def _factors(self) -> FactorStructure | SegmentedFactors:
        values = {name: getattr(self, name) for name in SegmentedFactors.RANGES}
        if not (self.phi_f or self.phi_g):
            del values["phi_f"], values["phi_g"]
        if self.segments == 1:
            return FactorStructure.at(values)
        segments = Segments("segment", self._segment_labels, self._vary)
        for name in self._vary:
            values |= dict(zip(loading_names(segments, name), values.pop(name), strict=True))
        return SegmentedFactors.at(segments, values)

    def _check_segments(self) -> None:
        is_one_cycle = (self.common_f, self.common_g, self.rho_own) == (1, 1, 0) and not self._vary
        if self.segments == 1 and not is_one_cycle:
            raise PDLGDError("common_f, common_g, rho_own and lists of loadings need segments.")
        if self.segments > min(MOST_SEGMENTS, self.obligors):
            raise PDLGDError(f"There can be at most {MOST_SEGMENTS} segments, each with obligors.")
        for name in self._vary:
            if np.shape(getattr(self, name)) != (self.segments,):
                raise PDLGDError(f"{name} is one number, or one for each of the segments.")

    @property
    def _vary(self) -> tuple[str, ...]:
        return tuple(name for name in FactorStructure.LOADINGS if np.ndim(getattr(self, name)))

    @property
    def _segment_labels(self) -> tuple[str, ...]:
        """Letters, or pairs of them if there are too few, so that they sort in their own order."""
        words = product(ascii_uppercase, repeat=1 if self.segments <= len(ascii_uppercase) else 2)
        return tuple(map("".join, islice(words, self.segments)))

    @property
    def _sizes(self) -> Array:
        """The obligors in each segment."""
        return np.bincount(np.arange(self.obligors) % self.segments)

    def _rows(self, sizes: Array) -> tuple[Array, Array | None]:
        """Return the period, from 0, and the segment of so many rows for each in each period."""
        period = np.repeat(np.arange(self.periods), sizes.sum())
        segment = np.tile(np.repeat(np.arange(self.segments), sizes), self.periods)
        return period, segment if self.segments > 1 else None

    def _labels(self, period: Array, segment: Array | None) -> dict[str, Any]:
        if segment is None:
            return {"period": period + 1}
        return {
            "period": period + 1,
            "segment": Categorical.from_codes(segment, self._segment_labels),
        }


@dataclass(frozen=True)
class SeriesTruth:
    """Rate series from a known `FactorModel` whose LGD is a SciPy beta.

    Parameters
    ----------
    model : FactorModel
        The truth.
    periods, obligors, persistence
        As in `FactorModel.simulate`.
    """

    model: FactorModel
    periods: int = 120
    obligors: int | None = None
    persistence: tuple[float, float] = (0.0, 0.0)

    @property
    def params(self) -> Series:
        """The true values, named as a fit names them."""
        model = self.model
        values = {
            "pd": model.pd,
            "alpha": model.alpha,
            "delta1": self._shapes[0],
            "beta": model.beta,
        }
        return Series(
            values
            | {"theta_s": model.theta_s, "phi_a": self.persistence[0], "phi_b": self.persistence[1]}
        )

    def simulate_model(self, rng: Rng = None) -> AggregatePDLGD:
        """The model on simulated series, ready to `fit`.

        Parameters
        ----------
        rng : int or Generator, optional
            A seed, or a source of randomness.

        Returns
        -------
        AggregatePDLGD
            With the true `delta2` and transform.
        """
        rates = self.model.simulate(
            self.periods, obligors=self.obligors, persistence=self.persistence, rng=rng
        )
        return AggregatePDLGD(
            rates["default_rate"],
            rates["loss_rate"],
            delta2=self._shapes[1],
            transform=self.model.transform,
        )

    @property
    def _shapes(self) -> list[float]:
        lgd = self.model.lgd
        if getattr(getattr(lgd, "dist", None), "name", "") != "beta" or lgd.support() != (0, 1):
            raise PDLGDError(
                "The rate-series model has a beta LGD. Use "
                + option("lgd")
                + "scipy.stats.beta(a, b)."
            )
        return [*lgd.args, *(lgd.kwds[name] for name in "ab" if name in lgd.kwds)]


def simulate_panel(
    periods: int = 22, obligors: int = 1250, *, rng: Rng = None, **truth: Any
) -> DataFrame:
    """A simulated panel with a row for each obligor and period.

    Parameters
    ----------
    periods, obligors, **truth
        As in `PanelTruth`.
    rng : int or Generator, optional
        A seed, or a source of randomness.

    Returns
    -------
    DataFrame
        As from `PanelTruth.simulate`.
    """
    return PanelTruth(periods, obligors, **truth).simulate(rng)


def simulate_series(
    model: FactorModel,
    periods: int = 120,
    *,
    obligors: int | None = None,
    persistence: tuple[float, float] = (0.0, 0.0),
    rng: Rng = None,
) -> DataFrame:
    """Simulated default and loss rates.

    Parameters
    ----------
    model : FactorModel
        The truth.
    periods, obligors, persistence, rng
        As in `FactorModel.simulate`.

    Returns
    -------
    DataFrame
        A row for each period.
    """
    return model.simulate(periods, obligors=obligors, persistence=persistence, rng=rng)
