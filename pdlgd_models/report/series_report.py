"""The sections of a report on rate series."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from .._notes import Note, prefixed
from ..aggregate.description import standing_caveats
from ..aggregate.horizon import persistence_notes
from ..aggregate.results import AggregateResults, series_fit_of
from ..aggregate.series import ANNUALISED, RateSeries
from ..analysis import downturn
from ..analysis.choice import LIKELIHOOD, MOMENTS, PERSISTENT, SeriesFits, is_sound
from ..analysis.correlation import Correlation, correlation
from ..analysis.headline import Headline
from ..analysis.series_capital import SeriesCapital
from ..display.cells import Shown, percent, shown
from ..display.tables import Summary, Table, note_owners
from ..inference.history_check import outcome
from ..inference.posterior.results import posterior_warnings
from ..inference.results import fit_of, notes_of, warnings_of
from . import estimation_risk
from .page import Page
from .plots import fit_plots
from .tables import exhibits
from .tables.capital import capital_summary, downturn_summary, headline_table
from .text import background, findings, headline, misfit, words
from .text.headline import DO_NOT_RELY

_RATES = {"default_rate": "default rate", "lgd": "LGD", "loss_rate": "loss rate"}


@dataclass(frozen=True, kw_only=True)
class SeriesReport:
    """The report on the fits to a pair of series, and on the `capital` that they give."""

    capital: SeriesCapital
    asset_class: str | None

    def write(self, page: Page) -> None:
        """Add the sections to the page, from the finding to the diagnostics."""
        lead, fits = self.lead, self.choice.fits
        self._finding(page)
        page.section("Method")
        page.text(*background.series_method())
        page.section("Data and exclusions")
        page.tables(partial(exhibits.sample, lead))
        page.data(lead.model.describe())
        page.section("Choice of model")
        page.tables(self._choices)
        page.section("Check against history")
        page.picture(partial(fit_plots.history, lead), background.HISTORY_CAPTION)
        page.tables(partial(exhibits.history, lead.history_check()))
        page.section("Estimates")
        page.picture(
            partial(fit_plots.default_rate_against_lgd, lead),
            "Each point is a period. Those that lost most are named.",
        )
        if lead.converged:
            page.picture(
                partial(fit_plots.factors, lead), "The factors that each period's rates imply."
            )
        delta2 = series_fit_of(lead).sample.shape.delta2
        shape = f"LGDs have a beta distribution, whose second shape (delta2) is set to {delta2:g}."
        page.tables(partial(exhibits.estimates, fits, shape))
        if lead.converged:
            self._capital_section(page)
            estimation_risk.write_section(page, self._headline)
        page.section("Diagnostics")
        page.tables(self._moments)

    @property
    def choice(self) -> SeriesFits:
        return self.capital.choice

    @cached_property
    def _name(self) -> str:
        return self.choice.lead

    @property
    def lead(self) -> AggregateResults:
        return self.choice.fits[self._name]

    @property
    def _tested(self) -> str:
        """The fit that gives the verdict. On persistent series, only AR(1) gives a valid test."""
        valid = PERSISTENT in self._correlations and not self.choice.disagree
        return PERSISTENT if valid else self._name

    @property
    def _series(self) -> RateSeries:
        return series_fit_of(self.lead).sample.series

    @property
    def _unsolved(self) -> list[Note]:
        """If no fit converged, the notes of the moment equations, which tell most plainly why."""
        moments = self.choice.fits.get(MOMENTS)
        if self.lead.converged or moments is None or moments is self.lead:
            return []
        return series_fit_of(moments).findings.notes

    @cached_property
    def _correlations(self) -> dict[str, Correlation]:
        fits = self.choice.fits
        return {name: correlation(fits[name]) for name in self.choice.correlations}

    @property
    def _headline(self) -> Headline:
        return self.capital.headline

    @property
    def _capitals(self) -> dict[str, float]:
        """The economic capital of each fit that converged."""
        return {name: own.economic_capital for name, own in self.capital.figures.items()}

    def _finding(self, page: Page) -> None:
        """Add the box that opens the report, and the notes below it."""
        lead, check = self.lead, self.lead.history_check()
        warnings = [*warnings_of(lead), *posterior_warnings(self.capital.posterior)]
        caveats = [*headline.as_warnings(warnings), *standing_caveats(self._series)]
        if not lead.converged:
            loss = check.frame["observed_loss"]
            said = [
                "No fit passes the check against history, so this report gives no capital.",
                "None converged, so the model cannot say whether defaults and losses move "
                "together.",
                f"The mean loss rate was {loss.mean():.2%}, and the worst was {loss.max():.2%}, in "
                f"{loss.idxmax()}.",
            ]
            page.finding(None, said, [*self._unsolved, *caveats], sound=False)
            return
        verdict, *grounds = self._evidence()
        source = words.SERIES_FITS[self._name]
        if self._name != self._tested:
            source += f", whose correlation is {lead.params['theta_s']:z.2f}"
        doubt, tested = "", f"The leading fit {outcome(check)}."
        if not check.passed and self.choice.any_sound:
            doubt = f"The leading fit fails the check against history, {DO_NOT_RELY}"
            tested += f" {findings.KEPT}"
        elif not check.passed:
            doubt = f"No fit passes the check against history, {DO_NOT_RELY}"
        sentences = headline.of_capital(self._headline)._replace(
            doubt=doubt,
            verdict=verdict,
            grounds=grounds.pop(0) if grounds else "",
            basis=f"The figures come from {source}.",
        )
        first, rest = sentences.split()
        misses = misfit.of_series(lead) + misfit.of_tail(check, PERSISTENT in self.choice.fits)
        notes = [
            *caveats,
            *rest,
            *grounds,
            background.ANNUALISED_NOTE if ANNUALISED in self._series.notes else "",
            *headline.notes(self._headline, lead),
            tested,
            self._with_persistence(),
            misfit.sentence(misses),
        ]
        page.finding(headline_table(self._headline), first, notes, sound=is_sound(lead))

    def _with_persistence(self) -> str:
        """Say what the fit with persistent factors gives, if there is one and it does not lead."""
        persistent = self.choice.fits.get(PERSISTENT)
        if persistent is None or persistent is self.lead:
            return ""
        if not (check := persistent.history_check()).passed:
            return f"{words.opening(words.SERIES_FITS[PERSISTENT])} {outcome(check)}."
        if not (persistent.converged and isinstance(self.capital.posterior, str)):
            return ""  # the note on estimation risk gives its capital
        decimals = words.capital_decimals(self._headline.capital)
        held = f"{self._capitals[PERSISTENT]:.{decimals}%}"
        return f"With persistent factors, economic capital at the estimates would be {held}."

    def _evidence(self) -> list[str]:
        found = self._correlations
        if not self.choice.disagree:
            return findings.evidence(self.choice.fits[self._tested], found[self._tested])
        levels = [f"{findings.estimate(found[MOMENTS])} by moments"] if MOMENTS in found else []
        if LIKELIHOOD in found:  # its interval is too narrow to quote
            levels.append(f"{found[LIKELIHOOD].value:z.2f} by likelihood")
        return [
            "Levels and changes disagree on how far defaults and losses move together.",
            "The correlation of defaults with losses given default (LGDs) over the cycle, theta_s, "
            f"is {' and '.join(levels)} from the levels of the series, but "
            f"{findings.estimate(found[PERSISTENT])} from the changes between periods.",
            "The changes drive the fit with persistent factors. Levels rest on few cycles, and "
            "changes miss losses that are booked after their defaults.",
        ]

    def _choices(self) -> Summary:
        rows = {}
        notes = {name: [why + "."] for name, why in self.choice.failures.items()}
        told = [*notes_of(self.lead), *self._unsolved]
        for name, fit in self.choice.fits.items():
            check = fit.history_check()
            usable = fit.converged
            value, low, high, _ = self._correlations.get(name, Correlation())
            label = f"{name} (leads)" if name == self._name and usable else name
            rows[label] = {
                "Correlation": Shown(value, ".2f"),
                "95% interval": exhibits.span(low, high),
                "Mean loss, model / observed": Shown(check.means.at["loss", "ratio"], ".0%"),
                "Periods above the 99.9% VaR": (
                    int(check.frame["above_99.9"].sum()) if series_fit_of(fit).solved else None
                ),
                "Economic capital": Shown(self._capitals.get(name, np.nan), ".2%"),
                "History": ("passes" if check.passed else "fails") if usable else "no fit",
            }
            notes[name] = [note for note in warnings_of(fit) if note not in told]
        if LIKELIHOOD in self._correlations and fit_of(self.choice.fits[LIKELIHOOD]).caveat:
            notes[LIKELIHOOD].append(
                "It takes the periods as independent, so its interval is too narrow."
            )
        lines = [
            prefixed(f"{'; '.join(names)}: ", note) for note, names in note_owners(notes).items()
        ]
        table = Table.of("", pd.DataFrame(rows, dtype=object).T)
        return Summary("Each way to fit the series", [table], lines)

    def _capital_section(self, page: Page) -> None:
        lead, q, periods = self.lead, self.capital.q, self.capital.periods
        page.section(background.capital_heading(is_sound(lead)))
        note = "The portfolio is taken as infinitely fine, so all of its capital is systematic."
        figures = self._headline.capital
        notes = [
            background.UNCORRELATED_NOTE,
            note,
            *background.horizon_notes(figures.horizon, periods, self._series.runs_off),
            *persistence_notes(series_fit_of(lead), periods),
            *background.interval_notes(figures),
        ]
        page.tables(partial(capital_summary, figures, *notes))
        chosen = self.asset_class or downturn.class_of(lead)
        rules = {"asset_class": chosen or downturn.USUAL_CLASS}
        table = partial(downturn.of_factor_model, lead, q, rules)
        page.tables(lambda: downturn_summary(table(), q, chosen, periods=periods))
        if PERSISTENT in self._correlations:
            caption = background.FORECAST_CAPTION.format(f"by {words.SERIES_FITS[PERSISTENT]}")
            page.picture(partial(fit_plots.forecast, self.choice.fits[PERSISTENT]), caption)

    def _moments(self) -> Summary:
        moments = self.lead.moments_table()[["observed", "model"]].rename(columns=str.capitalize)
        kinds = {"mean": "average", "sd": "standard deviation"}
        rows = {
            f"A period's {rate}: {kinds[kind]}": percent(moments.loc[f"{kind}_{name}"])
            for name, rate in _RATES.items()
            for kind in kinds
        }
        rows["Correlation of the default rate and the LGD"] = shown(
            moments.loc["correlation"], ".2f"
        )
        note = "Here each period's LGD counts alike, however few its defaults."
        return Summary("The fit against its data", [Table.of("", pd.DataFrame(rows).T)], [note])
