"""Witzany's unexpected LGD and loss, and the tables behind his figures.

The unexpected LGD is a quantile of the portfolio LGD in the factor model, with the naive transform
and theta_s = 1. The unexpected loss is that times Vasicek's default rate at the same level. His
"unexpected" figures are quantiles, with the expected loss not taken off. Each table's default
arguments are the inputs of the figure that it names.

Source: Witzany (2009), "Loss, Default, and Loss Given Default Modeling", IES Working Paper 9/2009.
"""

from collections.abc import Iterable

import numpy as np
from pandas import DataFrame, Index
from scipy.special import ndtr, ndtri

from .._errors import check_level, check_range
from ..numerics.normal import conditional_pd
from .distributions import CureMixture, beta_lgd
from .model import FactorModel


def unexpected_default_rate(pd: float, correlation: float, q: float = 0.999) -> float:
    """The q-quantile of Vasicek's default rate.

    Parameters
    ----------
    pd : float
        The default probability.
    correlation : float
        The asset correlation.
    q : float
        The level, such as 0.999.

    Returns
    -------
    float
        A fraction.
    """
    check_range("correlation", correlation, 0, 1 - 1e-12)
    return float(conditional_pd(check_level(pd, "pd"), correlation, ndtri(check_level(q))))


def unexpected_lgd(
    mean: float, sd: float, correlation: float, q: float = 0.999, *, p_cure: float = 0.0
) -> float:
    """The q-quantile of the portfolio LGD: equation (15), or (16) with cures.

    Parameters
    ----------
    mean, sd : float
        Those of the beta-distributed LGD of accounts that do not cure.
    correlation : float
        The correlation of two accounts' loss drivers.
    q : float
        The level, such as 0.999.
    p_cure : float
        The share of defaults that cure, with no loss.

    Returns
    -------
    float
        A fraction.
    """
    lgd = CureMixture(beta_lgd(mean, sd), p_cure)
    return FactorModel.witzany(0.5, 0.0, correlation, lgd=lgd).downturn_lgd(q)  # PD plays no part


def unexpected_loss(
    pd: float,
    mean: float,
    sd: float,
    pd_correlation: float,
    lgd_correlation: float,
    q: float = 0.999,
    *,
    p_cure: float = 0.0,
) -> float:
    """Equation (17): cures are taken out of `pd`, so the definition of default does not matter.

    Parameters
    ----------
    pd : float
        The default probability.
    mean, sd : float
        Those of the beta-distributed LGD of accounts that do not cure.
    pd_correlation : float
        The asset correlation.
    lgd_correlation : float
        The correlation of two accounts' loss drivers.
    q : float
        The level, such as 0.999.
    p_cure : float
        The share of defaults that cure, with no loss.

    Returns
    -------
    float
        A quantile of the loss rate, with the expected loss not taken off.
    """
    hard_pd = check_level(pd, "pd") * (1 - check_range("p_cure", p_cure, 0, 1))
    return unexpected_default_rate(hard_pd, pd_correlation, q) * unexpected_lgd(
        mean, sd, lgd_correlation, q
    )


def fixed_expected_loss_table(
    pds: Iterable[float] = (0.025, 0.03, 0.035, 0.04, 0.045, 0.05),
    *,
    expected_loss: float = 0.02,
    correlation: float = 0.15,
    q: float = 0.999,
) -> DataFrame:
    """Figure 1: at one expected loss, a softer definition of default lowers regulatory capital.

    Parameters
    ----------
    pds : list of float
        The PD under each definition.
    expected_loss : float
        PD times LGD.
    correlation : float
        The asset correlation.
    q : float
        The level, such as 0.999.

    Returns
    -------
    DataFrame
        A row for each PD.
    """
    rows = {}
    for pd in pds:
        rate = unexpected_default_rate(pd, correlation, q)
        lgd = check_range("The LGD, expected_loss / pd,", expected_loss / pd, 0, 1)
        rows[pd] = {"lgd": lgd, "regulatory": rate * lgd}
    return _table(rows, "pd", "LGD and unexpected loss")


def default_threshold_table(
    thresholds: Iterable[float] = tuple(np.arange(8, 38) / 10),
    *,
    correlations: Iterable[float] = (0.04, 0.10, 0.15),
    q: float = 0.999,
) -> DataFrame:
    """Figure 5: unexpected default rate over PD, by default threshold and asset correlation.

    Parameters
    ----------
    thresholds : list of float
        Distances to default, in standard deviations.
    correlations : list of float
        Asset correlations.
    q : float
        The level, such as 0.999.

    Returns
    -------
    DataFrame
        A row for each threshold, and a column for each correlation.
    """
    correlations = list(correlations)
    rows = {
        y: {r: unexpected_default_rate(ndtr(-y), r, q) / ndtr(-y) for r in correlations}
        for y in thresholds
    }
    return _table(rows, "threshold", "Unexpected default rate over PD").rename_axis(
        columns="correlation"
    )


def tasche_against_frye(
    lgd_correlations: Iterable[float] = tuple(np.arange(16) / 100),
    *,
    pd: float = 0.01,
    mean: float = 0.45,
    sd: float = 0.15,
    pd_correlation: float = 0.15,
    q: float = 0.999,
) -> DataFrame:
    """Figure 7: unexpected loss with one driver (Tasche) and with an LGD correlation (Frye).

    Parameters
    ----------
    lgd_correlations : list of float
        Those to try in Frye's model.
    pd : float
        The default probability.
    mean, sd : float
        Those of the beta-distributed LGD.
    pd_correlation : float
        The asset correlation.
    q : float
        The level, such as 0.999.

    Returns
    -------
    DataFrame
        A row for each correlation.
    """
    regulatory = unexpected_default_rate(pd, pd_correlation, q) * mean
    tasche = FactorModel.tasche(pd, pd_correlation**0.5, lgd=beta_lgd(mean, sd)).value_at_risk(q)
    rows = {
        r: {
            "regulatory": regulatory,
            "tasche": tasche,
            "frye": unexpected_loss(pd, mean, sd, pd_correlation, r, q),
        }
        for r in lgd_correlations
    }
    return _table(rows, "lgd_correlation")


def cure_rate_table(
    cure_rates: Iterable[float] = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5),
    *,
    pd: float = 0.025,
    mean: float = 0.70,
    sd: float = 0.15,
    pd_correlation: float = 0.15,
    lgd_correlation: float = 0.08,
    q: float = 0.999,
) -> DataFrame:
    """Figure 8: unexpected loss as the definition of default admits more cures.

    The columns use the soft PD with the mean soft LGD (regulatory), with a beta matched to the soft
    LGD's moments, and with the true mixture; and then hard defaults alone.

    Parameters
    ----------
    cure_rates : list of float
        The shares of soft defaults that cure.
    pd, mean, sd : float
        The PD and the beta LGD of hard defaults.
    pd_correlation : float
        The asset correlation.
    lgd_correlation : float
        The correlation of two accounts' loss drivers.
    q : float
        The level, such as 0.999.

    Returns
    -------
    DataFrame
        A row for each cure rate.
    """
    rows = {}
    for cure in cure_rates:
        kept = 1 - check_range("A cure rate", cure, 0, 1 - pd)
        rate = unexpected_default_rate(pd / kept, pd_correlation, q)
        soft_sd = np.sqrt(kept * (sd**2 + cure * mean**2))
        rows[cure] = {
            "regulatory": rate * mean * kept,
            "soft_beta": rate * unexpected_lgd(mean * kept, soft_sd, lgd_correlation, q),
            "soft_mixture": rate * unexpected_lgd(mean, sd, lgd_correlation, q, p_cure=cure),
            "hard": unexpected_loss(
                pd / kept, mean, sd, pd_correlation, lgd_correlation, q, p_cure=cure
            ),
        }
    return _table(rows, "cure_rate")


def regulatory_against_frye(
    pds: Iterable[float] = (0.005, 0.01, 0.02, 0.03, 0.05),
    means: Iterable[float] = (0.15, 0.30, 0.45, 0.60, 0.75),
    *,
    sd: float = 0.22,
    pd_correlation: float = 0.15,
    lgd_correlation: float = 0.13,
    regulatory_q: float = 0.999,
    q: float = 0.995,
) -> DataFrame:
    """Figure 9: the regulatory formula beside (17) at a lower level, by PD and mean LGD.

    Parameters
    ----------
    pds, means : list of float
        The PDs and the mean LGDs to combine.
    sd : float
        Of the beta-distributed LGD.
    pd_correlation : float
        The asset correlation.
    lgd_correlation : float
        The correlation of two accounts' loss drivers.
    regulatory_q, q : float
        The level of the regulatory formula, and of (17).

    Returns
    -------
    DataFrame
        A row for each pair.
    """
    means = list(means)
    rows = {
        (pd, mean): {
            "regulatory": unexpected_default_rate(pd, pd_correlation, regulatory_q) * mean,
            "frye": unexpected_loss(pd, mean, sd, pd_correlation, lgd_correlation, q),
        }
        for pd in pds
        for mean in means
    }
    return _table(rows, ("pd", "mean_lgd"))


def _table(rows: dict, name: str | tuple[str, ...], quantity: str = "Unexpected loss") -> DataFrame:
    table = DataFrame(list(rows.values()), index=Index(list(rows), name=name))
    table.attrs["quantity"] = quantity  # the axis label in plots.sensitivity
    return table
