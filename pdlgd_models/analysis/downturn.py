"""Which downturn LGD, and how much capital?

Each choice of LGD gives the capital sum_i s_i (PD_i(q) LGD_i - PD_i long-run LGD_i), where s_i is
loan i's share of exposure and PD_i(q) is its PD with the default factor F at its q-quantile. The
choices are the model's own, those of Frye and Jacobs (2012) and Witzany (2009), and the EBA's;
`downturn_table` defines them.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._errors import PDLGDError, attempt, check_level, listing, warn
from .._notes import Note, option, phrase
from .._progress import stage
from ..aggregate.model import AggregatePDLGD, series_of
from ..aggregate.results import AggregateResults, series_fit_of
from ..data.columns import has_column
from ..data.periods.calendar import horizon
from ..data.portfolio import BY_EXPOSURE, aligned, with_basis
from ..factor.model import FactorModel
from ..loan.arguments import checked_states
from ..loan.core.long_run import in_states, lgd_at_own_quantile
from ..loan.core.macro_states import LONG_RUN
from ..loan.fit.record import LoanFit
from ..loan.portfolio.book import Book
from ..loan.portfolio.limit import loss_limit
from ..loan.prediction.rows import Quantity
from ..loan.results import LoanResults, loan_fit_of, require_lgd
from ..numerics import Array
from ..risk import basel
from ..risk.horizon import one_year_pd
from . import eba

USUAL_CLASS = "corporate"
_NEGLIGIBLE = 5e-4  # of an LGD
# Real estate, consumer and all loans mix several classes.
_FED_CLASSES = {
    "residential": "mortgage",
    "credit_cards": "qrre",
    "other_consumer": "other_retail",
    **dict.fromkeys(
        ["commercial_re", "farmland", "c_and_i", "leases", "agricultural"], "corporate"
    ),
}


class _Loans(NamedTuple):
    """What the table needs of each loan, in arrays of shape (loans,).

    The `floored` PDs are never 0, so that every loan has an LGD by Frye and Jacobs' formula.
    """

    shares: Array  # of total exposure
    weights: Array  # in the mean LGD
    pd: Array
    stressed_pd: Array  # with the default factor at its q-quantile
    floored_pd: Array
    floored_stressed_pd: Array
    one_year_pd: Array
    long_run_lgd: Array
    model_lgd: Array  # with the default factor at its q-quantile
    witzany_lgd: Array  # with the LGD factor at its q-quantile


@stage("Downturn LGD")
def downturn_table(
    results: LoanResults | AggregateResults | FactorModel,
    portfolio: pd.DataFrame | None = None,
    *,
    ead: Any = None,
    q: float = 0.999,
    asset_class: Any = "corporate",
    maturity: Any = 2.5,
    sales: Any = None,
    floors: bool | str = True,
    short_term: Any = False,
    past_defaults: pd.DataFrame | None = None,
    long_run: bool = False,
) -> pd.DataFrame:
    """Answers to "which LGD?", and the capital that each gives.

    The rows are the long-run LGD; the model's at the q-quantile of the default factor; Frye and
    Jacobs', which needs no LGD correlation; and Witzany's, which puts the LGD factor at its own
    q-quantile. "Loss quantile" has the model's true capital, with both factors free, and the LGD
    that gives it. "EBA fallback" is the long-run LGD plus 0.15, up to 1.05, and "EBA reference" the
    mean LGD of the two worst years, if there are data (EBA/GL/2019/03, paragraphs 36 and 37).

    Parameters
    ----------
    results : results or FactorModel
        A fit with an LGD side, or a structural model.
    portfolio : DataFrame
        Needed for a loan-level fit.
    ead : str or array, optional
        Exposures, or their column. By default they are equal.
    q : float
        The level, such as 0.999.
    asset_class, maturity, sales, floors, short_term
        As in `basel.capital`. `maturity`, `sales` and `short_term` may name columns, and the
        class "sme" looks for one called `sales`.
    past_defaults : DataFrame, optional
        A row for each default, with its period, its LGD and the column `ead`, so that the worst
        years are those of most loss over exposure. By default the fitted LGDs count alike. Either
        way LGDs are floored at 0 and not capped, and open workouts count as the fit expects.
    long_run : bool
        With macro terms, average over the whole macro history, as in `JointResults.predict`. Each
        quantile is then one of a factor and the macro terms together.

    Returns
    -------
    DataFrame
        `lgd` is weighted by exposure, or without `ead` by number. `capital` is the loss at the
        stressed PD and this LGD, less expected loss. `basel_capital` is the IRB requirement with
        this LGD, or with a loan's long-run LGD if that is higher, and `risk_weight` is 12.5 times
        that. All are fractions of exposure. `capital` is for one of the fit's periods, and Basel's
        figures use the PD of a year. Unless that period is known to be a year, the table's corner
        says so. ``attrs["notes"]`` gives the reference value's years, any caveats, the weighting
        and the horizon.

    Examples
    --------
    >>> bonds = pm.datasets.load_bond_panel()  # simulated
    >>> fit = pm.JointPDLGD.from_formula("default ~ rating", "lgd ~ 1", bonds, time="year").fit()
    >>> table = pm.downturn_table(fit, pm.datasets.load_bond_portfolio())
    >>> table.loc[["Long-run", "This model"], "lgd"].round(2).to_dict()
    {'Long-run': 0.55, 'This model': 0.64}
    """
    rules = {
        "asset_class": asset_class,
        "maturity": maturity,
        "sales": sales,
        "floors": floors,
        "short_term": short_term,
    }
    if isinstance(results, LoanResults):
        if portfolio is None:
            raise PDLGDError("A loan-level fit needs a portfolio, for its covariates.")
        require_lgd(results, "A downturn LGD")
        fit = loan_fit_of(results)
        book = Book.read(fit.fitted_model, portfolio, ead, None, checked_states(fit, long_run))
        for name in ("maturity", "sales", "short_term"):
            if rules[name] is not None:
                rules[name] = aligned(book.frame, rules[name], name)
        past = None if past_defaults is None else eba.of_defaults(fit, past_defaults, ead)
        return of_book(fit, book, q, rules, past)
    if not isinstance(results, AggregateResults | FactorModel):
        raise PDLGDError(
            "downturn_table takes a fit or a FactorModel. For a posterior, pass its fit."
        )
    if past_defaults is not None:
        raise PDLGDError(eba.PAST_DEFAULTS + " needs a loan-level fit.")
    if long_run:
        raise PDLGDError(LONG_RUN + " needs a loan-level fit with macro terms. Leave it out.")
    return of_factor_model(results, q, rules)


def of_factor_model(
    results: AggregateResults | FactorModel, q: float, rules: dict[str, Any]
) -> pd.DataFrame:
    """Make the downturn table of an infinitely fine portfolio of like accounts.

    `rules` holds the keyword arguments of `basel.capital`.
    """
    model: Any = results
    per_year = None
    persistence = 0.0
    reference = eba.NO_DATA
    if isinstance(results, AggregateResults):
        fit = series_fit_of(results)
        model = fit.factor_model
        per_year = results.periods_per_year
        persistence = fit.values["phi_a"]
        reference = eba.of_series(fit.sample.series)
        if fit.sample.series.assumed:
            warn(_assumed_horizon(per_year))
    q = check_level(q)
    chance = np.array([model.pd])
    stressed = np.array([model.default_rate(ndtri(q))])
    loans = _Loans(
        shares=np.ones(1),
        weights=np.ones(1),
        pd=chance,
        stressed_pd=stressed,
        floored_pd=chance,
        floored_stressed_pd=stressed,
        one_year_pd=one_year_pd(chance, per_year, model.alpha, persistence),
        long_run_lgd=np.array([model.account_lgd.mean()]),
        model_lgd=np.array([model.downturn_lgd(q)]),
        witzany_lgd=np.array([model.ppf(q, "lgd")]),
    )
    table = _table(loans, model.alpha**2, attempt(model.value_at_risk, q), reference, rules)
    return _labelled(table, per_year, BY_EXPOSURE)


def _assumed_horizon(per_year: float | None) -> Note:
    confirm = option("periods_per_year", per_year) + phrase(" in the model", "")
    annualised = option("periods_per_year", 1)
    return Note.warning(
        f"The rates are taken as those of {horizon(per_year)}, and Basel gets them compounded to a "
        "year.",
        "Confirm that with " + confirm + ", or give " + annualised + " if they are annualised.",
    )


def of_book(
    fit: LoanFit,
    book: Book,
    q: float,
    rules: dict[str, Any],
    reference: eba.Reference | None = None,
    *,
    weights: Array | None = None,
) -> pd.DataFrame:
    """Make the downturn table of a book of loans.

    `rules` holds the keyword arguments of `basel.capital`. The EBA's `reference` value is by
    default that of the fitted defaults. The loans' LGDs are averaged with these `weights`, or else
    by exposure.
    """
    fitted_model = fit.fitted_model
    if (
        rules.get("sales") is None
        and np.all(rules["asset_class"] == "sme")
        and has_column(book.frame, "sales")
    ):
        rules = rules | {"sales": aligned(book.frame, "sales", "sales")}
    predictors = book.predictors(fitted_model)
    factor = float(ndtri(check_level(q)))
    per_year, floored = fitted_model.designs.periods_per_year, predictors.floored()
    usual_pd, stressed_pd = Quantity("pd", None), Quantity("pd", factor)
    of_each_loan = partial(fitted_model.by_segment, loans=predictors)
    correlation = of_each_loan(
        lambda model, own: np.full(len(own.location), model.factors.asset_correlation)
    )
    if predictors.history is None:
        states, witzany_lgd = [predictors], fitted_model.mean_lgd_at(predictors, factor)
    else:
        states = in_states(fitted_model, predictors)
        witzany_lgd = of_each_loan(partial(lgd_at_own_quantile, factor=factor))
        # The macro terms are one more systematic part of a loan's default driver.
        side = predictors.history.pd
        variance = book.shares @ side.shifts(fitted_model.beta).var(axis=0)[side.kind]
        correlation = (correlation + variance) / (1 + variance)
    # Over the long run, a year's PD takes the economy as staying in its state for that year.
    chances = ndtr([state.threshold for state in states])
    yearly = np.empty_like(chances)
    for code, rows in book.by_segment():
        factors = fitted_model.of_segment(code, with_state=False).factors
        yearly[:, rows] = one_year_pd(chances[:, rows], per_year, factors.w, factors.chain.phi_f)
    loans = _Loans(
        shares=book.shares,
        weights=book.shares if weights is None else weights / weights.sum(),
        pd=chances.mean(axis=0),
        stressed_pd=stressed_pd(fitted_model, predictors),
        floored_pd=usual_pd(fitted_model, floored),
        floored_stressed_pd=stressed_pd(fitted_model, floored),
        one_year_pd=yearly.mean(axis=0),
        long_run_lgd=Quantity("lgd", None)(fitted_model, predictors),
        model_lgd=Quantity("lgd", factor)(fitted_model, predictors),
        witzany_lgd=witzany_lgd,
    )
    quantile = attempt(loss_limit(fitted_model, predictors, book.shares).quantile, q)
    table = _table(loans, correlation, quantile, reference or eba.of_fit(fit), rules)
    table.attrs["notes"] += _capping_notes(fit) + book.notes
    if fitted_model.segmented:
        table.attrs["notes"].append(
            "Every row but 'Loss quantile' stresses all the segments at once, each at its own "
            "factor's quantile. That row alone has the benefit of diversification, in its LGD too."
        )
    if book.history is not None:
        table.attrs["notes"].append("Each factor is stressed together with its side's macro terms.")
    return _labelled(table, per_year, book.weighting)


def _capping_notes(fit: LoanFit) -> list[str]:
    """Say how far the model's LGDs fall short of supervisors', who do not cap them at 1."""
    if fit.realised_lgds is None or fit.lgd_sums is None:
        return []
    totals, counts = fit.lgd_sums.totals.sum(), fit.lgd_sums.counts.sum()
    if (excess := (fit.realised_lgds.sum() - totals) / counts) < _NEGLIGIBLE:
        return []
    return [
        "The model caps LGDs at 100%, and supervisors do not. The fitted defaults' realised LGDs "
        f"average {100 * excess:.1f} points more, which only the EBA reference value includes."
    ]


def _labelled(table: pd.DataFrame, per_year: float | None, weighting: str) -> pd.DataFrame:
    """Record the table's weighting and horizon, in its `attrs` and in its corner."""
    table = with_basis(table, per_year, weighting)
    # A printed table has room for no more than these.
    if per_year is None:
        table.columns.name = "horizon assumed to be a year"
    elif per_year != 1:
        table.columns.name = f"{horizon(per_year)}; Basel: one year"
    return table


def class_of(results: object) -> str | None:
    """Return the Basel class of a model or fit for one of the Federal Reserve's categories.

    It is None for any other data, and for a category that mixes classes.
    """
    model = results.model if isinstance(results, AggregateResults) else results
    if not isinstance(model, AggregatePDLGD):
        return None
    return _FED_CLASSES.get(series_of(model).fed_category or "")


def _table(
    loans: _Loans,
    correlation: Array | float,
    quantile: float | str,
    reference: eba.Reference,
    rules: dict[str, Any],
) -> pd.DataFrame:
    """Work out the mean LGD, the capital and Basel's requirement under each choice of LGD.

    `correlation` is the asset correlation. `quantile` is the infinitely fine portfolio's loss at
    level q, or the reason why there is none.
    """
    shares = loans.shares
    notes = [reference.note]
    chance, stressed, yearly = np.minimum(
        [loans.pd, loans.stressed_pd, loans.one_year_pd], 1 - 1e-12
    )
    long_run, own, witzany = np.clip([loans.long_run_lgd, loans.model_lgd, loans.witzany_lgd], 0, 1)
    at, at_stress = np.clip([loans.floored_pd, loans.floored_stressed_pd], 1e-100, 1 - 1e-12)
    # At a loading of 1 all default or none, and Frye and Jacobs' function has no value.
    frye_jacobs = np.full(len(at), np.nan)
    if np.all(correlation < 1):
        frye_jacobs = basel.frye_jacobs_lgd(at_stress, at, long_run, correlation)
    choices = {
        "Long-run": long_run,
        "This model": own,
        "Frye-Jacobs": frye_jacobs,
        "Witzany": witzany,
    }
    if isinstance(quantile, str):
        notes.append("There is no loss quantile. " + quantile + ".")
    else:
        choices["Loss quantile"] = _lgds_that_lose(quantile, shares * stressed, own)
    choices["EBA fallback"] = eba.fallback(long_run)
    if reference.lgd is not None:
        choices["EBA reference"] = np.full(len(at), reference.lgd)
    rows = {}
    for name, lgd in choices.items():
        required = np.nan
        if not np.isnan(lgd).any():
            allowed = np.maximum(lgd, long_run)
            # Basel's formula is linear in an LGD above 1.
            required = shares @ (
                basel.capital(yearly, allowed.clip(0, 1), **rules) * allowed.clip(1)
            )
        rows[name] = [
            loans.weights @ lgd,
            shares @ (stressed * lgd - chance * long_run),
            required,
            12.5 * required,
        ]
    raised = [
        repr(name)
        for name, lgd in choices.items()
        if shares @ np.maximum(long_run - lgd, 0) > _NEGLIGIBLE
    ]
    if raised:
        notes.append(
            f"Basel allows no LGD below the long-run one. So for {listing(raised, len(raised))}, "
            "the requirement takes each loan's long-run LGD wherever that is higher."
        )
    table = pd.DataFrame(rows, index=["lgd", "capital", "basel_capital", "risk_weight"]).T
    table.attrs["notes"] = notes
    return table


def _lgds_that_lose(loss: float, defaulting: Array, lgd: Array) -> Array:
    """Move each LGD the same part of its way to 1, or to 0, until the portfolio loses `loss`.

    `defaulting` is the share of total exposure that defaults in each loan. It has shape (loans,),
    as do `lgd` and the result.
    """
    gap = loss - defaulting @ lgd
    room = 1 - lgd if gap > 0 else lgd
    return lgd + room * gap / total if (total := defaulting @ room) > 0 else lgd
