"""Basel's internal-ratings-based formulas, and the Frye-Jacobs LGD function.

With the asset correlation R, the maturity M and b = (0.11852 - 0.05478 log PD)^2, capital is

    K = LGD (cPD - PD) (1 + (M - 2.5) b) / (1 - 1.5 b),
    cPD = Phi((Phi^-1(PD) + sqrt(R) Phi^-1(0.999)) / sqrt(1 - R)).

Retail classes have no maturity adjustment, which is the same as M = 1. Every function broadcasts,
and returns a Series if it is given one. Rates are fractions.

Sources: the Basel Framework, CRE31 and CRE32, without Basel II's 1.06 scaling; and Frye and Jacobs
(2012), "Credit loss and systematic loss given default", Journal of Credit Risk.
"""

from typing import Any, NamedTuple

import numpy as np
from pandas import Series
from scipy.special import log_ndtr, ndtri, ndtri_exp

from .._errors import PDLGDError, check_choice, warn
from ..numerics import Array
from ..numerics.normal import conditional_pd


class _Rules(NamedTuple):
    """The constants of an asset class: numbers, or arrays with an entry for each exposure."""

    high_pd_correlation: Any
    low_pd_correlation: Any
    decay: Any  # how fast the correlation moves from the second to the first as the PD rises
    pd_floor: Any
    lgd_floor: Any


_CLASSES = {
    "corporate": _Rules(0.12, 0.24, 50, 0.0005, 0.25),
    "sme": _Rules(0.12, 0.24, 50, 0.0005, 0.25),
    "financial": _Rules(0.15, 0.30, 50, 0.0005, 0.25),
    "sovereign": _Rules(0.12, 0.24, 50, 0.0, 0.0),
    "hvcre": _Rules(0.12, 0.30, 50, 0.0005, 0.25),
    "mortgage": _Rules(0.15, 0.15, 1, 0.0005, 0.05),
    "qrre": _Rules(0.04, 0.04, 1, 0.0010, 0.50),
    "qrre_transactor": _Rules(0.04, 0.04, 1, 0.0005, 0.50),
    "other_retail": _Rules(0.03, 0.16, 35, 0.0005, 0.30),
}
_RETAIL = ("mortgage", "qrre", "qrre_transactor", "other_retail")
ASSET_CLASSES = tuple(_CLASSES)
_LEVEL = 0.999
_LARGE_SALES = 50_000  # EUR millions; a few hundred firms in the world sell more
_LEAST_PD_FOR_MATURITY = 1e-5  # the adjustment has a pole at 2.93e-6


def correlation(
    pd: Any, asset_class: Any = "corporate", *, sales: Any = None, floors: bool | str = True
) -> Any:
    """The asset correlation.

    Parameters
    ----------
    pd, asset_class, sales, floors
        As in `capital`.

    Returns
    -------
    float, ndarray or Series
        In the form of the input.
    """
    classes, rules = _rules(asset_class)
    chance = _floored(_within(pd, "pd", 0, 1), rules.pd_floor, floors, "pd")
    return _like(_correlation(chance, classes, rules, sales), pd, asset_class, sales)


def capital(
    pd: Any,
    lgd: Any,
    asset_class: Any = "corporate",
    *,
    maturity: Any = 2.5,
    sales: Any = None,
    floors: bool | str = True,
    best_estimate_loss: Any = None,
    short_term: Any = False,
) -> Any:
    """The capital requirement K, as a share of exposure.

    Parameters
    ----------
    pd, lgd : array_like
        The PD is for one year, and 1 is a defaulted exposure. The LGD is a downturn one.
    asset_class : str or array_like
        One of `ASSET_CLASSES`. "financial" is a large or unregulated institution, and "qrre" a
        revolver.
    maturity : array_like
        In years, taken within 1 to 5. Retail classes ignore it.
    sales : array_like, optional
        Annual sales in EUR millions. Below 50 they lower the correlation of "corporate" and "sme".
    floors : bool or {"pd", "lgd"}
        Apply Basel III's floors on PD and on unsecured LGD, or just the one named. Secured
        exposures take ``"pd"``, once their own lower LGD floors are applied.
    best_estimate_loss : array_like, optional
        Needed for defaulted exposures, whose K is their LGD less this.
    short_term : bool or array_like
        Exposures that are exempt from the one-year floor on maturity, such as repos and
        self-liquidating trade finance. Their floor is one day.

    Returns
    -------
    float, ndarray or Series
        K, in the form of the input.

    Examples
    --------
    >>> round(pm.basel.capital(0.01, 0.45), 4)
    0.0739
    """
    given = (pd, lgd, asset_class, maturity, sales, best_estimate_loss, short_term)
    _like(np.zeros(()), *given)  # refuses arguments that do not line up, before any work
    classes, rules = _rules(asset_class)
    chance = _floored(_within(pd, "pd", 0, 1), rules.pd_floor, floors, "pd")
    severity = _floored(_within(lgd, "lgd", 0, 1), rules.lgd_floor, floors, "lgd")
    stressed = conditional_pd(chance, _correlation(chance, classes, rules, sales), ndtri(_LEVEL))
    retail = np.isin(classes, _RETAIL)
    exempt = _within(short_term, "short_term", 0, 1) > 0
    years = _years(np.where(retail, 1, _numbers(maturity, "maturity")), retail)
    years = np.clip(years, np.where(exempt, 1 / 365, 1), 5)
    if np.any(~retail & (chance > 0) & (chance < _LEAST_PD_FOR_MATURITY)):
        warn(
            "The maturity adjustment has a pole at a PD of 2.93e-6; below 1e-5 it is taken at 1e-5."
        )
    slope = (0.11852 - 0.05478 * np.log(np.maximum(chance, _LEAST_PD_FOR_MATURITY))) ** 2
    k = severity * (stressed - chance) * (1 + (years - 2.5) * slope) / (1 - 1.5 * slope)
    if np.any(chance == 1):
        if best_estimate_loss is None:
            raise PDLGDError(
                "A PD of 1 is a defaulted exposure, which needs best_estimate_loss. "
                "If 1 means one percent, give PDs as fractions."
            )
        best = np.where(chance == 1, _numbers(best_estimate_loss, "best_estimate_loss"), 0)
        k = np.where(chance == 1, severity - _within(best, "best_estimate_loss", 0, 1), k)
    return _like(np.maximum(k, 0), *given)


def risk_weight(
    pd: Any,
    lgd: Any,
    asset_class: Any = "corporate",
    *,
    maturity: Any = 2.5,
    sales: Any = None,
    floors: bool | str = True,
    best_estimate_loss: Any = None,
    short_term: Any = False,
) -> Any:
    """12.5 times `capital`, as a fraction: 1 is a risk weight of 100%.

    Parameters
    ----------
    pd, lgd, asset_class, maturity, sales, floors, best_estimate_loss, short_term
        As in `capital`.

    Returns
    -------
    float, ndarray or Series
        In the form of the input.
    """
    return 12.5 * capital(
        pd,
        lgd,
        asset_class,
        maturity=maturity,
        sales=sales,
        floors=floors,
        best_estimate_loss=best_estimate_loss,
        short_term=short_term,
    )


def frye_jacobs_lgd(conditional_pd: Any, pd: Any, lgd: Any, correlation: Any) -> Any:
    r"""The LGD to expect when the default rate is `conditional_pd`.

    .. math:: \Phi(\Phi^{-1}(\text{cPD}) - k) / \text{cPD}, \qquad
              k = \frac{\Phi^{-1}(\text{PD}) - \Phi^{-1}(\text{PD} \cdot \text{LGD})}{\sqrt{1 - R}}

    Parameters
    ----------
    conditional_pd, pd : array_like
        The default rate in question, and the long-run one.
    lgd : array_like
        The long-run, default-weighted mean.
    correlation : array_like
        The asset correlation R.

    Returns
    -------
    float, ndarray or Series
        In the form of the input.
    """
    stressed = _within(conditional_pd, "conditional_pd", np.nextafter(0, 1), 1)
    chance = _within(pd, "pd", np.nextafter(0, 1), np.nextafter(1, 0))
    root = np.sqrt(1 - _within(correlation, "correlation", 0, np.nextafter(1, 0)))
    with np.errstate(divide="ignore"):
        k = (ndtri(chance) - ndtri_exp(np.log(chance) + np.log(_within(lgd, "lgd", 0, 1)))) / root
    index = np.minimum(ndtri(stressed), 40)
    return _like(
        np.exp(log_ndtr(index - k) - log_ndtr(index)), conditional_pd, pd, lgd, correlation
    )


def _rules(asset_class: Any) -> tuple[Array, _Rules]:
    """Return the asset classes as an array, and their constants in arrays of the same shape."""
    classes = np.asarray(asset_class, dtype=str)
    names, which = np.unique(classes, return_inverse=True)
    for name in names.tolist():
        check_choice("asset class", name, ASSET_CLASSES)
    table = np.array([_CLASSES[name] for name in names]).reshape(-1, len(_Rules._fields))
    return classes, _Rules(*table.T[:, which.reshape(classes.shape)])


def _correlation(chance: Array, classes: Array, rules: _Rules, sales: Any) -> Array:
    """Return the asset correlation at the PD `chance`, less any relief for small `sales`."""
    weight = np.expm1(-rules.decay * chance) / np.expm1(-rules.decay)
    size = _numbers(np.nan if sales is None else sales, "sales")
    if np.any((classes == "sme") & np.isnan(size)):
        raise PDLGDError("Basel's class 'sme' needs sales, each borrower's, in EUR millions.")
    size = np.where(np.isin(classes, ["corporate", "sme"]) & ~np.isnan(size), size, 50)
    if np.any((classes == "sme") & (size > 1000)):
        raise PDLGDError("sales of an 'sme' are above 1,000. Give them in EUR millions.")
    given = size[size != 50]
    if given.size and (np.median(given) > _LARGE_SALES or given.max() > 20 * _LARGE_SALES):
        warn(
            f"sales reach {given.max():,.0f}, which looks like euros or thousands. They are taken "
            "as EUR millions, so small firms lose their firm-size adjustment."
        )
    relief = 0.04 * (1 - (_within(size, "sales", 0, np.inf).clip(5, 50) - 5) / 45)
    return rules.high_pd_correlation * weight + rules.low_pd_correlation * (1 - weight) - relief


def _years(maturity: Array, retail: Array) -> Array:
    """Return the maturities, after checking that they look like years."""
    if np.any(maturity > 100):
        raise PDLGDError(
            f"maturity is {np.nanmax(maturity):g}; it must lie between 0 and 100. Give it in "
            "years, not in months or days."
        )
    used = _within(maturity, "maturity", 0, 100)[~np.broadcast_to(retail, maturity.shape)]
    longest = used.max(initial=0)
    whole = (used % 1 == 0).all()
    quarters = (used % 3 == 0).all() and np.isin(used, (12, 18, 24)).any()
    if longest > 50 or (whole and longest > 30) or quarters:
        warn(
            f"maturity reaches {longest:g}, which looks like months. It is taken as years, and "
            "capped at 5."
        )
    return maturity


def _floored(values: Array, floor: Array, floors: bool | str, name: str) -> Array:
    """Apply `floor` to the PD or the LGD, as `name` says, if the option `floors` asks for it."""
    if isinstance(floors, str):
        check_choice("floors", floors, ["pd", "lgd"])
        floors = floors == name
    return np.maximum(values, floor if floors else 0)


def _numbers(values: Any, name: str) -> Array:
    try:
        if isinstance(values, Series):
            return values.to_numpy(float, na_value=np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise PDLGDError(f"{name} must hold numbers: {error}.") from None


def _within(values: Any, name: str, low: float, high: float) -> Array:
    """Return the argument `name` as floats, or raise if any is missing or out of range."""
    array = _numbers(values, name)
    outside = ~((array >= low) & (array <= high))
    if outside.any():
        first = array[outside].flat[0]
        where = f" at position {np.flatnonzero(outside)[0]}" if array.ndim else ""
        hint = " Give a fraction, not a percentage." if high <= 1 < first else ""
        raise PDLGDError(
            f"{name} is {first:g}{where}; it must lie between {round(low)} and {high:g}.{hint}"
        )
    return array


def _like(result: Array, *inputs: Any) -> Any:
    """Return the result as a float, an array or a Series, to match the inputs."""
    indexes = [given.index for given in inputs if isinstance(given, Series)]
    if any(not index.equals(indexes[0]) for index in indexes):
        raise PDLGDError("The Series given have different indexes. Align them first.")
    try:
        shape = np.broadcast_shapes(result.shape, *(np.shape(given) for given in inputs))
    except ValueError:
        raise PDLGDError(
            "The arguments have different lengths. Give one value, or one for each row."
        ) from None
    result = np.broadcast_to(result, shape).copy()
    if indexes and result.ndim == 1:
        return Series(result, index=indexes[0])
    return result if shape else float(result)
