"""What a loan-level fit says of a whole portfolio."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, check_count, check_level, check_range
from .._parallel import Rng
from ..data.periods.calendar import labels_after, with_horizon
from ..inference.bootstrap import BootstrapResults
from ..inference.results import require_data
from ..risk.distribution import LossDistribution
from .portfolio.book import Book
from .portfolio.limit import forecast_book
from .portfolio.scenarios import Window, simulate_book
from .projection.request import Request
from .projection.results import Projection
from .projection.run import project_book
from .row_results import RowResults, require_lgd
from .uncertainty.conservatism import margins
from .uncertainty.delta_method import drawn_laws


class BookResults(RowResults):
    """The second part of `LoanResults`."""

    def simulate_losses(
        self,
        portfolio: pd.DataFrame,
        *,
        ead: Any = None,
        nsim: int = 100_000,
        rng: Rng = None,
        n_jobs: int | None = None,
        obligor: Hashable | None = None,
        rho: float | None = None,
        ahead: int | None = None,
        horizon: int = 1,
        importance: float | None = None,
        parameter_uncertainty: bool | BootstrapResults = False,
        progress: bool = True,
    ) -> LossDistribution:
        """Simulate the loss on a portfolio, by default over one period and through the cycle.

        Parameters
        ----------
        portfolio : DataFrame
            One row for each loan or bond, with the covariates of both formulas. Workout times are
            read as in `predict`, and drawn where they are not known.
        ead : str, array or float, optional
            Exposures, or their column. By default they are equal.
        nsim : int
            The number of scenarios.
        rng : int or Generator, optional
            A seed gives the same numbers for any `n_jobs` and any joblib backend.
        n_jobs : int, optional
            The number of joblib workers; -1 is every core.
        obligor : str, optional
            A column of identifiers. Rows that share one default together.
        rho : float, optional
            As in `predict`.
        ahead : int, optional
            Start so many periods after the last, given the factors so far, as in `predict`.
        horizon : int
            The number of periods: 4 gives a year's loss from a quarterly fit. An obligor defaults
            at most once, and covariates and exposures stay as they are.
        importance : float, optional
            Aim the scenarios at this level, such as 0.999, and weight them.
        parameter_uncertainty : bool or BootstrapResults
            Draw the parameters too: from their normal approximation, or from a bootstrap.
        progress : bool
            Show a progress bar once a run proves long.

        Returns
        -------
        LossDistribution
            As shares of total exposure.

        Examples
        --------
        >>> bonds = pm.datasets.load_bond_panel()  # simulated
        >>> model = pm.JointPDLGD.from_formula("default ~ rating", "lgd ~ 1", bonds, time="year")
        >>> fit = model.fit()
        >>> losses = fit.simulate_losses(pm.datasets.load_bond_portfolio(), nsim=50_000, rng=1)
        >>> round(losses.expected_loss(), 2)
        0.03
        """
        require_lgd(self, "A loss distribution")
        fitted_model, generator = self._fit.fitted_model.with_rho(rho), np.random.default_rng(rng)
        book = Book.read(fitted_model, portfolio, ead, obligor)
        window = Window(self._horizon(horizon), self._ahead(ahead))
        draws = drawn_laws(self._fit, parameter_uncertainty, generator)
        return simulate_book(
            fitted_model,
            book,
            nsim,
            generator,
            window=window,
            draws=[law if rho is None else replace(law, rho=fitted_model.rho) for law in draws],
            n_jobs=n_jobs,
            importance=importance,
            progress=progress,
        )

    def forecast(
        self,
        steps: int = 1,
        alpha: float = 0.05,
        *,
        portfolio: pd.DataFrame | None = None,
        ead: Any = None,
    ) -> pd.DataFrame:
        """The mean, median and band of the default rate, LGD and loss rate in the periods ahead.

        They are those of an infinitely fine book that stays as it is, macro terms included. The
        bands cover the factors; the parameters are taken as known.

        Parameters
        ----------
        steps : int
            How many periods ahead.
        alpha : float
            One less the band's probability.
        portfolio, ead : optional
            As in `simulate_losses`. By default the book is everyone at risk in the last period,
            with equal exposures. A saved fit does not hold that.

        Returns
        -------
        DataFrame
            A row for each period ahead, and columns (rate, statistic).

        Examples
        --------
        >>> loans = pm.simulation.simulate_panel(40, 1000, w=0.3, phi_f=0.8, phi_g=0.6, rng=1)
        >>> model = pm.JointPDLGD.from_formula("default ~ 1", "lgd ~ 1", loans, time="period")
        >>> model.fit(dynamics="ar1").forecast(2)["default_rate", "upper"].round(3).to_dict()
        {41: 0.035, 42: 0.041}
        """
        fitted_model = self._fit.fitted_model
        if fitted_model.history is None:
            raise PDLGDError("A forecast needs fit(dynamics='ar1').")
        ahead = labels_after(self.periods, check_count("steps", steps))
        book = self._book(portfolio, ead, "A forecast")
        table = forecast_book(fitted_model, book, ahead, check_level(alpha, "alpha"))
        table.attrs["weighting"] = book.weighting
        return with_horizon(table, self.periods_per_year)

    def project(
        self,
        portfolio: pd.DataFrame,
        scenarios: Mapping[Any, pd.DataFrame] | pd.DataFrame | None = None,
        *,
        remaining: Any,
        probabilities: Any = None,
        ead: Any = None,
        amortization: Any = "bullet",
        rate: Any = 0.0,
        prepayment: Any = 0.0,
        stage: Any = None,
        advance: Sequence[str] | Mapping[str, float] = (),
        start: Any = None,
        reversion_years: float = 2.0,
        rho: float | None = None,
        parameter_uncertainty: bool = False,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> Projection:
        """Expected loss over each loan's life, for provisions and stress tests.

        With hazard h, prepayment q, annual rate i and m periods a year, it is
        E sum_t [prod_{u<t} (1 - h_u)(1 - q)] h_t LGD_t EAD_t (1 + i)^(-t/m). The mean is over the
        factors' path from the last fitted period, by quadrature.

        Parameters
        ----------
        portfolio : DataFrame
            One row for each loan, with its covariates as they are in the first period projected.
        scenarios : dict of DataFrame, optional
            By name, tables like the fit's `macro`, which continue its history. One table will do.
            Without any, macro terms follow that history as far as it goes.
        remaining : str, array or float
            The periods left, counted in the fit's. A part of one counts in part.
        probabilities : dict or list, optional
            The scenarios' weights, which add to 1. By default they are equal.
        ead : str, array or float, optional
            Exposures today, or their column. By default 1 each.
        amortization : {"bullet", "linear", "annuity"}, or a column of these
            How the exposure is repaid. An annuity is at `rate`.
        rate : str, array or float
            The effective annual rate that losses are discounted at, as a fraction.
        prepayment : str, array or float
            The share of a period's survivors that repays in full. It is per period, not per year.
        stage : str, array or int, optional
            IFRS 9's. Stage 1 takes the first year and stage 2 the whole life, as all do by default.
            Stage 3 takes the exposure times the LGD of a default in the first period.
        advance : list of str, or dict
            Covariates, such as age, that rise by 1 each period, or by the amounts given.
        start : period, optional
            The first period projected. By default the scenarios' first after the fit, or else the
            next one. The factors move on across any gap.
        reversion_years : float
            Past a scenario's end, each macro term returns to its mean over the fitted periods, in a
            straight line over so many years. With infinity it stays.
        rho : float, optional
            As in `predict`.
        parameter_uncertainty : bool
            Add a band for estimation error, as `Projection.conf_int`.
        n_jobs : int, optional
            The number of joblib workers, which take the loans in chunks; -1 is every core.
        progress : bool
            Show a progress bar once a run proves long.

        Returns
        -------
        Projection
            The losses by loan, period, scenario and segment.

        Examples
        --------
        >>> bonds = pm.datasets.load_bond_panel()  # simulated
        >>> model = pm.JointPDLGD.from_formula("default ~ rating", "lgd ~ 1", bonds, time="year")
        >>> book = {"rating": ["Ba", "B"], "stage": [1, 2]}
        >>> losses = model.fit().project(book, ead=1000, remaining=5, rate=0.04, stage="stage")
        >>> losses.by_loan[["ecl_12m", "ecl_lifetime", "ecl"]].round(1)
           ecl_12m  ecl_lifetime    ecl
        0     12.6          55.9   12.6
        1     45.1         176.7  176.7
        """
        require_lgd(self, "A projection")
        self._require_disjoint_periods("Fit outcomes that cover one period each.")
        if not isinstance(parameter_uncertainty, bool | np.bool_):
            raise PDLGDError(
                "parameter_uncertainty is True or False here. For a bootstrap, pass it a function "
                "that projects."
            )
        terms = {
            "remaining": remaining,
            "rate": rate,
            "prepayment": prepayment,
            "amortization": amortization,
            "stage": stage,
        }
        request = Request(
            portfolio, scenarios, probabilities, ead, terms, advance, start, reversion_years
        )
        return project_book(self._fit, request, rho, parameter_uncertainty, n_jobs, progress)

    def margin_of_conservatism(
        self,
        portfolio: pd.DataFrame | None = None,
        level: float = 0.9,
        *,
        ead: Any = None,
        q: float = 0.999,
    ) -> pd.DataFrame:
        """Upper confidence limits for a book's long-run PD, long-run LGD and downturn LGD.

        They cover estimation error, the EBA's category C, and allow for dependence over time: a
        fit of independent periods is fitted again with AR(1) factors for them. They are limits of
        the profile likelihood, calibrated as `conf_int`'s are. A few long cycles give wide ones.

        Parameters
        ----------
        portfolio, ead : optional
            As in `forecast`. Figures are means over its loans, by exposure or else by number.
        level : float
            The confidence of each one-sided limit, from 0.5 to 0.99.
        q : float
            The downturn's quantile of F.

        Returns
        -------
        DataFrame
            Rows `pd`, `lgd` and `downturn_lgd`, with the `estimate`, its `upper` limit, and the
            `margin` between them, which is 0 for a figure that `fixed` determines. The PD is for
            one of the fit's periods. ``attrs["notes"]`` gives that horizon and the weighting, and
            so does the table's corner unless the period is a year.
        """
        if self._fit.fitted_model.history is None:
            require_data(self, "A margin of conservatism without dynamics='ar1'")
        book = self._book(portfolio, ead, "A margin of conservatism")
        level = check_range("level", check_level(level, "level"), 0.5, 0.99)
        return margins(self._fit, book, level, check_level(q, "q"))

    def _book(self, portfolio: pd.DataFrame | None, ead: Any, task: str) -> Book:
        if portfolio is not None:
            return Book.read(self._fit.fitted_model, portfolio, ead, None)
        if ead is not None:
            raise PDLGDError("ead needs a portfolio.")
        require_data(self, f"{task} without portfolio=")
        return Book.latest(self._fit.population)

    def _horizon(self, periods: int) -> int:
        if (count := check_count("horizon", periods)) > 1:
            self._require_disjoint_periods("Leave horizon= out.")
        return count

    def _require_disjoint_periods(self, remedy: str) -> None:
        if (self.periods_per_year or np.inf) < 0.99 * (self._fit.info.calendar.per_year or 0):
            raise PDLGDError(
                "Each outcome of this fit covers several of its periods, so they cannot be added "
                f"up. {remedy}"
            )
