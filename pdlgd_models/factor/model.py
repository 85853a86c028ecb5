"""The general two-factor model of defaults and losses, with its classic special cases.

An account has a default driver A and a loss driver B, each the sum of a systematic and an
idiosyncratic normal part. The systematic parts have correlation theta_s, and the idiosyncratic ones
theta_i. It defaults when A > Phi^-1(1 - PD), and then loses H(B).

This module holds the parameters and the public methods; the others in this folder compute.

Source: Avusuglo (2020), "A Treatise of PD-LGD Correlation Modelling", PhD thesis.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from pandas import DataFrame, Series
from scipy.special import ndtri

from .._errors import check_choice, check_count, check_level, check_range
from .._parallel import Rng
from ..data.portfolio import as_portfolio, exposures
from ..numerics import Array
from ..numerics.normal import complement
from ..risk.distribution import LossDistribution, simulated_distribution
from ..risk.engine import Run
from ..risk.limit import FactorLimit
from . import limit
from .account import AccountLoss
from .conditional import ConditionalRates
from .distributions import Shortfall, check_distribution
from .scenarios import FactorScenarios, factor_paths, finite_rates
from .transform import LossDriver, LossMap


def _elementwise(function: Callable[..., Array], *arguments: Any) -> Any:
    """Apply a function of vectors to arguments that broadcast, giving NaN where any is NaN."""
    arrays = np.broadcast_arrays(*(np.asarray(argument, dtype=float) for argument in arguments))
    known = ~np.isnan(arrays).any(axis=0)
    result = np.full(arrays[0].shape, np.nan)
    if known.any():
        result[known] = function(*(array[known] for array in arrays))
    return result[()]


@dataclass(frozen=True)
class FactorModel:
    r"""A homogeneous portfolio whose defaults and losses have correlated normal drivers.

    .. math::

        A = \alpha S_A + \sqrt{1-\alpha^2} I_A, \qquad B = \beta S_B + \sqrt{1-\beta^2} I_B

    An account defaults when A is above its 1 - PD quantile, and then loses H(B). High is bad.
    Figures are for an infinitely fine portfolio, by quadrature, as shares of exposure.

    Parameters
    ----------
    pd : float
        The default probability.
    alpha, beta : float
        Loadings in [0, 1]. The asset correlation is ``alpha ** 2``.
    theta_s, theta_i : float
        The correlation of the systematic parts, and of the idiosyncratic parts.
    lgd : frozen SciPy distribution or CureMixture
        The distribution of one account's LGD.
    transform : {"corrected", "naive"}
        Whether `lgd` is the distribution of H(B) among defaulted accounts, which is what data
        show, or among all accounts, as most of the literature has it.

    References
    ----------
    Avusuglo (2020), "A Treatise of PD-LGD Correlation Modelling", chapters 2 and 3.

    Examples
    --------
    >>> model = pm.FactorModel(0.03, 0.35, 0.4, 0.6, lgd=pm.beta_lgd(0.4, 0.2))
    >>> round(model.expected_loss(), 4), round(model.economic_capital(0.999), 4)
    (0.012, 0.0919)
    """

    pd: float
    alpha: float
    beta: float
    theta_s: float
    theta_i: float = 0.0
    _: KW_ONLY
    lgd: Any
    transform: str = "corrected"

    def __post_init__(self) -> None:
        check_range("pd", self.pd, 0, 1, closed=False)
        for name, low in (("alpha", 0), ("beta", 0), ("theta_s", -1), ("theta_i", -1)):
            check_range(name, getattr(self, name), low, 1)
        check_choice("transform", self.transform, ["corrected", "naive"])
        check_distribution(self.lgd)

    @classmethod
    def frye(cls, pd: float, alpha: float, beta: float, mu: float, sigma: float) -> Self:
        """One factor, and normal collateral: H = max(0, 1 - mu (1 - sigma B)).

        Parameters
        ----------
        pd, alpha, beta
            As in `FactorModel`.
        mu, sigma : float
            The collateral's mean, and its sd over that mean.

        Returns
        -------
        FactorModel
            That special case.
        """
        from scipy import stats

        collateral = stats.norm(_positive("mu", mu), mu * _positive("sigma", sigma))
        return cls(pd, alpha, beta, 1.0, lgd=Shortfall(collateral), transform="naive")

    @classmethod
    def pykhtin(
        cls, pd: float, alpha: float, beta: float, mu: float, sigma: float, gamma: float = 0.0
    ) -> Self:
        """One factor, and lognormal collateral: H = max(0, 1 - exp(mu - sigma B)).

        Parameters
        ----------
        pd, alpha, beta
            As in `FactorModel`.
        mu, sigma : float
            The mean and sd of the collateral's log.
        gamma : float
            B's loading on the obligor's own default noise.

        Returns
        -------
        FactorModel
            That special case.
        """
        from scipy import stats

        room = complement(check_range("beta", beta, 0, 1))
        theta_i = check_range("gamma", gamma, -room, room) / room if room else 0.0
        collateral = stats.lognorm(_positive("sigma", sigma), scale=np.exp(mu))
        return cls(pd, alpha, beta, 1.0, theta_i, lgd=Shortfall(collateral), transform="naive")

    @classmethod
    def tasche(cls, pd: float, alpha: float, *, lgd: Any) -> Self:
        """One driver for both: the deeper the default, the larger the loss.

        Parameters
        ----------
        pd, alpha, lgd
            As in `FactorModel`.

        Returns
        -------
        FactorModel
            That special case.
        """
        return cls(pd, alpha, alpha, 1.0, 1.0, lgd=lgd)

    @classmethod
    def miu_ozdemir(
        cls, pd: float, alpha: float, beta: float, theta_s: float, theta_i: float, *, lgd: Any
    ) -> Self:
        """Both correlations free, with the naive transform.

        Parameters
        ----------
        pd, alpha, beta, theta_s, theta_i, lgd
            As in `FactorModel`.

        Returns
        -------
        FactorModel
            That special case.
        """
        return cls(pd, alpha, beta, theta_s, theta_i, lgd=lgd, transform="naive")

    @classmethod
    def witzany(
        cls,
        pd: float,
        pd_correlation: float,
        lgd_correlation: float,
        theta_s: float = 1.0,
        *,
        lgd: Any,
    ) -> Self:
        """Two systematic factors, given by correlations rather than loadings; naive transform.

        Parameters
        ----------
        pd, theta_s, lgd
            As in `FactorModel`.
        pd_correlation : float
            The asset correlation.
        lgd_correlation : float
            The correlation of two accounts' loss drivers.

        Returns
        -------
        FactorModel
            That special case.
        """
        alpha = check_range("pd_correlation", pd_correlation, 0, 1) ** 0.5
        beta = check_range("lgd_correlation", lgd_correlation, 0, 1) ** 0.5
        return cls(pd, alpha, beta, theta_s, lgd=lgd, transform="naive")

    @property
    def rho_a(self) -> float:
        """The correlation of one account's two drivers."""
        own = complement(self.alpha) * complement(self.beta) * self.theta_i
        rho = self.alpha * self.beta * self.theta_s + own
        return float(np.sign(rho) if abs(rho) > 1 - 1e-14 else rho)

    @property
    def potential_loss(self) -> AccountLoss:
        """The distribution of H(B) over all accounts."""
        return AccountLoss(self._rates.loss_map, LossDriver(self.pd, 0.0))

    @property
    def account_lgd(self) -> AccountLoss:
        """The distribution of H(B) over the accounts that default."""
        return AccountLoss(self._rates.loss_map, LossDriver(self.pd, self.rho_a))

    def default_rate(self, s_a: Any) -> Any:
        """The default rate given the default factor.

        Parameters
        ----------
        s_a : array_like
            The default factor. High is bad.

        Returns
        -------
        ndarray or float
            In the shape of the input.
        """
        return _elementwise(self._rates.default_rate, s_a)

    def loss_rate(self, s_a: Any, s_b: Any) -> Any:
        """The loss rate given both factors.

        Parameters
        ----------
        s_a : array_like
            The default factor. High is bad.
        s_b : array_like
            The LGD factor. High is bad.

        Returns
        -------
        ndarray or float
            In the shape of the input.
        """
        return _elementwise(self._rates.loss_rate, s_a, s_b)

    def portfolio_lgd(self, s_a: Any, s_b: Any) -> Any:
        """Loss rate over default rate, given both factors.

        Parameters
        ----------
        s_a : array_like
            The default factor. High is bad.
        s_b : array_like
            The LGD factor. High is bad.

        Returns
        -------
        ndarray or float
            In the shape of the input.
        """
        return _elementwise(self._rates.lgd, s_a, s_b)

    def cdf(self, x: Any, which: str = "loss_rate") -> Any:
        """The distribution function of "default_rate", "loss_rate" or the portfolio "lgd".

        Parameters
        ----------
        x : array_like
            The values at which to evaluate.
        which : {"loss_rate", "default_rate", "lgd"}
            The portfolio's quantity.

        Returns
        -------
        ndarray or float
            In the shape of the input.
        """
        return 1 - _elementwise(self._distribution(which).sf, x)

    def pdf(self, x: Any, which: str = "loss_rate") -> Any:
        """The density of "default_rate", "loss_rate" or the portfolio "lgd".

        Parameters
        ----------
        x : array_like
            The values at which to evaluate.
        which : {"loss_rate", "default_rate", "lgd"}
            The portfolio's quantity.

        Returns
        -------
        ndarray or float
            In the shape of the input.
        """
        distribution = self._distribution(which)
        return _elementwise(lambda points: limit.marginal_density(distribution, points), x)

    def ppf(self, q: Any, which: str = "loss_rate") -> Any:
        """The quantiles of "default_rate", "loss_rate" or the portfolio "lgd".

        Parameters
        ----------
        q : array_like
            Probabilities.
        which : {"loss_rate", "default_rate", "lgd"}
            The portfolio's quantity.

        Returns
        -------
        ndarray or float
            In the shape of the input.
        """
        return _elementwise(np.vectorize(self._distribution(which).quantile), q)

    def joint_pdf(self, default_rate: Any, other: Any, which: str = "lgd") -> Any:
        """The joint density of the default rate and the portfolio "lgd" or the "loss_rate".

        Parameters
        ----------
        default_rate, other : array_like
            The points, which broadcast.
        which : {"lgd", "loss_rate"}
            What `other` is.

        Returns
        -------
        ndarray or float
            In the shape of the input.
        """
        check_choice("which", which, ["lgd", "loss_rate"])

        def density(rate: Array, value: Array) -> Array:
            scale = np.where(rate > 0, rate, 1) if which == "loss_rate" else 1
            return limit.joint_density(self._rates, self.theta_s, rate, value / scale) / scale

        return _elementwise(density, default_rate, other)

    def moments(self, *, taylor: bool = False) -> Series:
        """Moments of the portfolio's rates; `correlation` is that of default rate and LGD.

        Parameters
        ----------
        taylor : bool
            Give the LGD's from an expansion of loss rate over default rate about their means.

        Returns
        -------
        Series
            By name.
        """
        return (self._moments.taylor if taylor else self._moments.exact).copy()

    def sign_threshold(self) -> float:
        """The theta_s / theta_i below which, for theta_i > 0, default rate and LGD move apart.

        It is where the Taylor covariance is zero for a linear H, so it is approximate.

        Returns
        -------
        float
            That ratio.
        """
        return limit.sign_threshold(self.pd, self.alpha, self.beta)

    def expected_loss(self) -> float:
        """PD times the mean LGD of the accounts that default.

        Returns
        -------
        float
            A share of exposure.
        """
        return self.pd * self.account_lgd.mean()

    def value_at_risk(self, q: float) -> float:
        """The q-quantile of the loss rate.

        Parameters
        ----------
        q : float
            The level, such as 0.999.

        Returns
        -------
        float
            A share of exposure.
        """
        return self._distribution("loss_rate").quantile(q)

    def expected_shortfall(self, q: float) -> float:
        """The mean loss rate in the worst 1 - q.

        Parameters
        ----------
        q : float
            The level, such as 0.999.

        Returns
        -------
        float
            A share of exposure.
        """
        return self._distribution("loss_rate").tail_mean(q)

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

    def downturn_lgd(self, q: float) -> float:
        """The mean portfolio LGD when the default factor is at its q-quantile.

        Parameters
        ----------
        q : float
            The level, such as 0.999.

        Returns
        -------
        float
            A fraction.
        """
        return limit.downturn_lgd(self._rates, self.theta_s, ndtri(check_level(q)))

    def simulate_losses(
        self,
        portfolio: int | DataFrame,
        *,
        ead: Any = None,
        nsim: int = 100_000,
        rng: Rng = None,
        n_jobs: int | None = None,
        importance: float | None = None,
        progress: bool = True,
    ) -> LossDistribution:
        """Simulate a finite portfolio: a number of loans, or a table with a row for each.

        Parameters
        ----------
        portfolio : int or DataFrame
            A number of equal loans, or a table with a row for each.
        ead, nsim, rng, n_jobs, importance, progress
            As in `JointResults.simulate_losses`.

        Returns
        -------
        LossDistribution
            As shares of total exposure.
        """
        frame = as_portfolio(portfolio)
        amounts = exposures(frame, ead)
        scenarios = FactorScenarios(self._rates, self.theta_s, amounts / amounts.sum())
        run = Run.plan(
            scenarios, nsim, rng=rng, n_jobs=n_jobs, importance=importance, progress=progress
        )
        return simulated_distribution(run, frame, amounts.sum(), self._limit)

    def simulate(
        self,
        periods: int,
        *,
        obligors: int | None = None,
        persistence: tuple[float, float] = (0.0, 0.0),
        rng: Rng = None,
    ) -> DataFrame:
        """Simulate `default_rate` and `loss_rate`, with the factors `F` and `G` behind them.

        Parameters
        ----------
        periods : int
            How many.
        obligors : int, optional
            The portfolio's size. By default it is infinite.
        persistence : (float, float)
            The lag-one autocorrelations of the two factors.
        rng : int or Generator, optional
            A seed, or a source of randomness.

        Returns
        -------
        DataFrame
            A row for each period.
        """
        generator = np.random.default_rng(rng)
        paths = factor_paths(generator, check_count("periods", periods), self.theta_s, persistence)
        f, g = paths
        if obligors is None:
            default_rate, loss_rate = self.default_rate(f), self.loss_rate(f, g)
        else:
            default_rate, loss_rate = finite_rates(
                generator, self._rates, self.theta_s, paths, obligors
            )
        return DataFrame({"default_rate": default_rate, "loss_rate": loss_rate, "F": f, "G": g})

    @cached_property
    def _rates(self) -> ConditionalRates:
        driver = LossDriver(self.pd, self.rho_a if self.transform == "corrected" else 0.0)
        theta_i = self.theta_i if self.alpha < 1 else 0.0  # at 1, default has no noise to share
        return ConditionalRates(self.pd, self.alpha, self.beta, theta_i, LossMap(self.lgd, driver))

    @cached_property
    def _moments(self) -> limit.RateMoments:
        return limit.moments(self._rates, self.theta_s)

    def _distribution(self, which: str) -> FactorLimit:
        return limit.distribution_of(self._rates, self.theta_s, which)

    def _limit(self) -> tuple[FactorLimit, float]:
        """Return the distribution of the infinite portfolio's loss rate, and its mean."""
        return self._distribution("loss_rate"), self.expected_loss()


def implied_factors(model: FactorModel, default_rate: Array, lgd: Array) -> tuple[Array, Array]:
    """Return the S_A and S_B that give these rates, all of shape (n,); NaN where none do."""
    return model._rates.factors(default_rate, lgd)


def _positive(name: str, value: float) -> float:
    return check_range(name, value, 0, np.inf, closed=False)
