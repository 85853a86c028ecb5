"""Moody's and Folpmers' recovery shocks: the public class, its tables and its calibration.

A beta loss rate is multiplied by 1 + Upsilon r, where the shock r is tied to default. `parameters`
gives the equations and their source.
"""

import itertools
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pandas import DataFrame, Index, MultiIndex

from .._errors import PDLGDError, check_choice, check_count, check_level, check_range
from .._parallel import Rng
from ..data.portfolio import as_portfolio, exposures
from ..numerics.normal import complement
from ..risk.distribution import LossDistribution, simulated_distribution
from ..risk.engine import Run
from ..risk.limit import FactorLimit
from .limit import ShockLimit
from .parameters import ShockParameters
from .scenarios import Loans, ShockScenarios

_SWEPT = (
    "pd",
    "lgd",
    "r_a",
    "r_rr",
    "rho_e",
    "shock",
    "certainty",
    "factor_correlation",
    "sector_correlation",
)
_METHODS = {"moodys": "Moody's", "folpmers": "Folpmers"}


@dataclass(frozen=True)
class RecoveryShockModel:
    r"""A beta loss rate, scaled by a shock that is tied to default.

    .. math::

        \text{LGD} = \text{LR}\,(1 + \Upsilon r), \qquad
        r = R_{RR} G + \sqrt{1-R_{RR}^2}\left(\rho_e x + \sqrt{1-\rho_e^2}\,\eta\right)

    For Moody's, x is the obligor's own default noise. For Folpmers it is the scenario's default
    frequency over the mean PD, less 1. High is bad. The defaults are van Vuuren's Table 2.

    Parameters
    ----------
    pd, lgd : float
        The default probability and the mean of the loss rate LR.
    r_a, r_rr : float
        The loadings on the default factor F and on the recovery factor G.
    rho_e, shock : float
        The weight on x, and the shock's size.
    certainty : float
        LR is Beta(lgd n, (1 - lgd) n). Infinity fixes it at `lgd`.
    method : {"moodys", "folpmers"}
        What x is.
    clip : bool
        Keep each shocked loss rate in [0, 1].
    factor_correlation : float
        The correlation of a sector's F and G.
    sectors : int
        How many sectors the loans are spread over, unless the portfolio names them.
    sector_correlation : float, matrix or DataFrame
        Between sectors, for F and for G. A plain matrix follows the sorted sector names.

    References
    ----------
    van Vuuren, de Jongh and Verster, "The Impact of PD-LGD Correlation on Expected Loss and
    Economic Capital", equations (3) to (5).

    Examples
    --------
    >>> round(pm.RecoveryShockModel(pd=0.03, lgd=0.4).expected_loss(), 4)
    0.0135
    """

    pd: float = 0.03
    lgd: float = 0.40
    _: KW_ONLY
    r_a: float = 0.3
    r_rr: float = 0.2
    rho_e: float = 0.3
    shock: float = 0.2
    certainty: float = 10.0
    method: str = "moodys"
    clip: bool = True
    factor_correlation: float = 0.0
    sectors: int = 1
    sector_correlation: Any = 0.4

    def __post_init__(self) -> None:
        check_level(self.pd, "pd")
        check_level(self.lgd, "lgd")
        spans = {
            "r_a": (0, 0.999),
            "r_rr": (0, 1),
            "rho_e": (-1, 1),
            "factor_correlation": (-1, 1),
            "shock": (0, np.inf),
        }
        for name, (low, high) in spans.items():
            check_range(name, getattr(self, name), low, high)
        if self.certainty != np.inf:
            check_range("certainty", self.certainty, 0, np.inf, closed=False)
        check_choice("method", self.method, _METHODS)
        check_count("sectors", self.sectors)
        if np.ndim(self.sector_correlation) == 2 and self.sectors == 1:
            object.__setattr__(self, "sectors", len(self.sector_correlation))

    @property
    def asset_recovery_correlation(self) -> float:
        """The correlation of default driver and shock in Moody's model, equation (4)."""
        own = complement(self.r_a) * complement(self.r_rr) * self.rho_e
        return self.r_a * self.r_rr * self.factor_correlation + own

    def expected_loss(self) -> float:
        """The expected loss of an infinite portfolio in one sector.

        Returns
        -------
        float
            A share of exposure.
        """
        mean, _ = self._one_sector.distribution().mean_and_sd()
        return mean

    def value_at_risk(self, q: float) -> float:
        """The q-quantile of that portfolio's loss.

        Parameters
        ----------
        q : float
            The level, such as 0.999.

        Returns
        -------
        float
            A share of exposure.
        """
        return self._tail_distribution().quantile(q)

    def expected_shortfall(self, q: float) -> float:
        """The mean of its worst 1 - q.

        Parameters
        ----------
        q : float
            The level, such as 0.999.

        Returns
        -------
        float
            A share of exposure.
        """
        return self._tail_distribution().tail_mean(q)

    def economic_capital(self, q: float) -> float:
        """VaR less expected loss.

        Parameters
        ----------
        q : float
            The level, such as 0.999.

        Returns
        -------
        float
            A share of exposure.
        """
        return self.value_at_risk(q) - self.expected_loss()

    def simulate_losses(
        self,
        portfolio: int | DataFrame = 10_000,
        *,
        ead: Any = None,
        pd: Any = None,
        lgd: Any = None,
        sector: Any = None,
        nsim: int = 100_000,
        rng: Rng = None,
        n_jobs: int | None = None,
        importance: float | None = None,
        progress: bool = True,
    ) -> LossDistribution:
        """Simulate a number of loans, or a table with a row for each.

        Parameters
        ----------
        portfolio : int or DataFrame
            A number of equal loans, or a table with a row for each.
        ead, nsim, rng, n_jobs, importance, progress
            As in `JointResults.simulate_losses`.
        pd, lgd, sector : str or array_like, optional
            Columns or arrays. Without them every loan has the model's.

        Returns
        -------
        LossDistribution
            As shares of total exposure.
        """
        frame = as_portfolio(portfolio)
        amounts = exposures(frame, ead)
        loans = Loans.read(
            frame,
            amounts / amounts.sum(),
            pd=self.pd if pd is None else pd,
            lgd=self.lgd if lgd is None else lgd,
            sector=sector,
            sectors=self.sectors,
            correlation=self.sector_correlation,
        )
        scenarios = ShockScenarios(self._parameters, loans)
        run = Run.plan(
            scenarios, nsim, rng=rng, n_jobs=n_jobs, importance=importance, progress=progress
        )
        uniform = pd is None and lgd is None and sector is None and self.sectors == 1
        limit = self._limit if uniform and self._rises else None
        return simulated_distribution(run, frame, amounts.sum(), limit)

    def table(
        self,
        q: float | None = 0.999,
        *,
        portfolio: int | DataFrame | None = None,
        rng: Rng = None,
        **simulation: Any,
    ) -> DataFrame:
        """Table 3: expected loss and economic capital under Basel's LGD and under both shocks.

        Parameters
        ----------
        q : float or None
            The level of capital. None leaves capital out.
        portfolio : int or DataFrame, optional
            With one, or with several sectors, the figures are simulated. Otherwise they are exact.
        rng : int or Generator, optional
            A seed, or a source of randomness.
        **simulation
            Passed to `simulate_losses`.

        Returns
        -------
        DataFrame
            A row for each model.
        """
        models = {
            "Basel, fixed LGD": replace(self, shock=0.0, certainty=np.inf),
            "Basel, beta LGD": replace(self, shock=0.0),
            **{label: replace(self, method=method) for method, label in _METHODS.items()},
        }
        seed = int(np.random.default_rng(rng).integers(2**63))
        frame = DataFrame(
            {name: model._figures(q, portfolio, seed, simulation) for name, model in models.items()}
        ).T
        basel = frame.loc["Basel, fixed LGD", "expected_loss"]
        frame.insert(1, "relative_to_basel", frame["expected_loss"] / basel)
        return frame

    def sweep(
        self,
        values: dict[str, Iterable[float]],
        q: float | None = None,
        *,
        portfolio: int | DataFrame | None = None,
        rng: Rng = None,
        **simulation: Any,
    ) -> DataFrame:
        """Figures 7 to 9: the figures over one or two parameters, as in ``{"shock": [0, 1]}``.

        Parameters
        ----------
        values : dict
            The values to try, by parameter.
        q, portfolio, rng, **simulation
            As in `table`.

        Returns
        -------
        DataFrame
            A row for each combination.
        """
        if len(values) not in (1, 2):
            raise PDLGDError("Sweep over one or two parameters.")
        for name in values:
            check_choice("parameter", name, _SWEPT)
        points = list(itertools.product(*values.values()))
        rows = []
        seed = int(np.random.default_rng(rng).integers(2**63))
        for point in points:
            changes: dict[str, Any] = dict(zip(values, point, strict=True))
            model = replace(self, **changes)
            basel = replace(model, shock=0.0, certainty=np.inf)._figures(
                None, portfolio, seed, simulation
            )
            figures = model._figures(q, portfolio, seed, simulation)
            rows.append(
                figures | {"relative_to_basel": figures["expected_loss"] / basel["expected_loss"]}
            )
        index = MultiIndex.from_tuples(points, names=list(values))
        return DataFrame(
            rows, index=index if len(values) == 2 else Index(index.get_level_values(0))
        )

    def calibrate(self, observed_loss: float, *, default_rate: float | None = None) -> Self:
        """The model with the smallest shock that gives `observed_loss`, a share of exposure.

        That is the long-run expected loss, or with `default_rate` the mean loss in a period with
        that default rate. The portfolio is infinite, in one sector.

        Parameters
        ----------
        observed_loss : float
            The loss rate to match.
        default_rate : float, optional
            The default rate that it was seen with.

        Returns
        -------
        RecoveryShockModel
            A copy with that `shock`.
        """
        from scipy.optimize import brentq

        check_level(observed_loss, "observed_loss")
        if default_rate is not None and self.r_a == 0:
            raise PDLGDError(
                "With r_a = 0 the default rate is always the PD. Leave default_rate out."
            )

        def excess(shock: float) -> float:
            model = replace(self, shock=shock)
            if default_rate is None:
                return model.expected_loss() - observed_loss
            return (
                model._one_sector.loss_at(check_level(default_rate, "default_rate")) - observed_loss
            )

        # Double the shock until the loss passes the target, and then solve within that bracket.
        shocks = [0.0, *2.0 ** np.arange(-3, 7)]
        gaps = [excess(0.0)]
        if abs(gaps[0]) < 1e-9 * observed_loss:
            return replace(self, shock=0.0)
        for low, high in itertools.pairwise(shocks):
            gaps.append(excess(high))
            if gaps[-1] * gaps[-2] <= 0:
                return replace(self, shock=brentq(excess, low, high, xtol=1e-10))
        raise PDLGDError(
            f"No shock gives a loss of {observed_loss:g}; sizes from 0 to {shocks[-1]:g} give "
            f"{observed_loss + min(gaps):.4g} to {observed_loss + max(gaps):.4g}. Change rho_e or "
            "clip."
        )

    @property
    def _parameters(self) -> ShockParameters:
        names = [field.name for field in fields(ShockParameters)]
        return ShockParameters(**{name: getattr(self, name) for name in names})

    @cached_property
    def _one_sector(self) -> ShockLimit:
        if self.sectors > 1:
            raise PDLGDError("Exact figures are for one sector. Use simulate_losses or table.")
        return ShockLimit(self._parameters)

    @property
    def _rises(self) -> bool:
        """Whether the loss grows with both factors, wherever it is positive."""
        return self.rho_e >= 0 or (self.method == "moodys" and self.clip) or self.shock == 0

    def _tail_distribution(self) -> FactorLimit:
        """Return the infinite portfolio's distribution, if its quantiles can be trusted."""
        if not self._rises:
            raise PDLGDError("With rho_e below 0 there is no exact tail. Use simulate_losses.")
        return self._one_sector.distribution()

    def _limit(self) -> tuple[FactorLimit, float]:
        """Return the distribution of the infinite portfolio's loss rate, and its mean."""
        return self._tail_distribution(), self.expected_loss()

    def _figures(
        self, q: float | None, portfolio: Any, seed: int, simulation: dict[str, Any]
    ) -> dict[str, float]:
        """Return one row of `table` or `sweep`, with Monte Carlo errors if it is simulated."""
        source: RecoveryShockModel | LossDistribution = self
        if portfolio is not None or self.sectors > 1 or simulation:
            source = self.simulate_losses(
                10_000 if portfolio is None else portfolio, rng=seed, **simulation
            )
        figures = {"expected_loss": source.expected_loss()}
        if q is not None:
            figures["economic_capital"] = source.economic_capital(q)
        if isinstance(source, LossDistribution):
            figures |= {f"{name}_mc_error": source.standard_error(name, q) for name in figures}
        return figures
