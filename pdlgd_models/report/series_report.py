"""The sections of a report on rate series."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from .._notes import Note, prefixed
from ..aggregate.description import standing_caveats
from ..aggregate.results import AggregateResults, series_fit_of
from ..aggregate.series import ANNUALISED, RateSeries
from ..analysis import capital, downturn
from ..analysis.capital import Capital
from ..analysis.choice import LIKELIHOOD, MOMENTS, PERSISTENT, SeriesFits, is_sound
from ..analysis.correlation import Correlation, correlation
from ..display.cells import Shown, percent, shown
from ..display.tables import Summary, Table, note_owners
from ..inference.history_check import outcome
from ..inference.results import fit_of, notes_of, warnings_of
from .page import Page
from .plots import fit_plots
from .tables import exhibits
from .tables.capital import capital_summary, downturn_summary
from .text import background, findings, misfit, words

_RATES = {"default_rate": "default rate", "lgd": "LGD", "loss_rate": "loss rate"}


@dataclass(frozen=True)
class SeriesReport:
    """The report on the fits to a pair of series, which leads with the one that `choice` names."""

    choice: SeriesFits
    q: float
    asset_class: str | None

    def write(self, page: Page) -> None:
        """Add the sections to the page, from the finding to the diagnostics."""
        lead, fits = self._lead, self.choice.fits
        page.finding(self._finding(), is_sound(lead))
        page.section("Method")
        page.text(*background.series_method(ANNUALISED in self._series.notes))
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
        page.section("Diagnostics")
        page.tables(self._moments)

    @cached_property
    def _name(self) -> str:
        return self.choice.lead

    @property
    def _lead(self) -> AggregateResults:
        return self.choice.fits[self._name]

    @property
    def _tested(self) -> str:
        """The fit that gives the verdict. On persistent series, only AR(1) gives a valid test."""
        valid = PERSISTENT in self._correlations and not self.choice.disagree
        return PERSISTENT if valid else self._name

    @property
    def _series(self) -> RateSeries:
        return series_fit_of(self._lead).sample.series

    @property
    def _unsolved(self) -> list[Note]:
        """If no fit converged, the notes of the moment equations, which tell most plainly why."""
        moments = self.choice.fits.get(MOMENTS)
        if self._lead.converged or moments is None or moments is self._lead:
            return []
        return series_fit_of(moments).findings.notes

    @cached_property
    def _correlations(self) -> dict[str, Correlation]:
        fits = self.choice.fits
        return {name: correlation(fits[name]) for name in self.choice.correlations}

    @cached_property
    def _capital(self) -> Capital:
        return capital.of_series(self._lead, self.q)

    def _finding(self) -> list[str]:
        """Write the paragraphs of the box that opens the report."""
        lead = self._lead
        check = lead.history_check()
        caveats = standing_caveats(self._series)
        caveats += [note.about("Warning: ") for note in warnings_of(lead)]
        loss = check.frame["observed_loss"]
        worst = f"The worst loss rate so far was {loss.max():.2%}, in {loss.idxmax()}."
        if not lead.converged:
            return [
                "No fit passes the check against history, so this report gives no capital.",
                "None converged, so the model cannot say whether defaults and losses move "
                f"together. The mean loss rate was {loss.mean():.2%}. {worst}",
                *self._unsolved,
                *caveats,
            ]
        verdict, *grounds = self._evidence()
        source = words.SERIES_FITS[self._name]
        if self._name != self._tested:
            source += f", whose correlation is {lead.params['theta_s']:z.2f}"
        basis = f"These figures come from {source}. It {outcome(check)}."
        opening = [verdict, " ".join(grounds)]
        if not check.passed:
            doubt = "No fit passes the check against history."
            if self.choice.any_sound:
                doubt = f"The leading fit fails the check against history. {findings.KEPT}"
            opening = [
                f"{doubt} Do not rely on the capital in this report.",
                " ".join([verdict, *grounds]),
            ]
        if self._name != PERSISTENT and (persistent := self.choice.fits.get(PERSISTENT)):
            if not persistent.history_check().passed:
                subject = words.opening(words.SERIES_FITS[PERSISTENT])
                basis += f" {subject} {outcome(persistent.history_check())}."
            elif persistent.converged:
                held = persistent.factor_model.economic_capital(self.q)
                basis += f" With persistent factors, economic capital would be {held:.2%}."
        clauses = misfit.of_series(lead) + misfit.of_tail(check, PERSISTENT in self.choice.fits)
        consequence = findings.consequence(self._capital, "a very large portfolio of these loans")
        return [
            *opening,
            " ".join([*consequence, worst]),
            basis,
            misfit.sentence(clauses),
            *caveats,
        ]

    def _evidence(self) -> list[str]:
        found = self._correlations
        if not self.choice.disagree:
            return findings.evidence(self.choice.fits[self._tested], found[self._tested])
        levels = [f"{findings.estimate(found[MOMENTS])} by moments"] if MOMENTS in found else []
        if LIKELIHOOD in found:  # its interval is too narrow to quote
            levels.append(f"{found[LIKELIHOOD].value:z.2f} by likelihood")
        return [
            "Levels and changes disagree on how far defaults and losses move together.",
            f"From the levels of the series, the correlation of the two factors, theta_s, is "
            f"{' and '.join(levels)}. From the changes between periods, which drive the fit with "
            f"persistent factors, it is {findings.estimate(found[PERSISTENT])}. Levels rest on "
            "few cycles, and changes miss losses that are booked after their defaults.",
        ]

    def _choices(self) -> Summary:
        rows = {}
        notes = {name: [why + "."] for name, why in self.choice.failures.items()}
        told = [*notes_of(self._lead), *self._unsolved]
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
                "Economic capital": Shown(
                    fit.factor_model.economic_capital(self.q) if usable else np.nan, ".2%"
                ),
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
        lead, q = self._lead, self.q
        page.section(background.capital_heading(is_sound(lead)))
        note = "The portfolio is taken as infinitely fine, so all of its capital is systematic."
        notes = background.UNCORRELATED_NOTE, note, background.INTERVAL_NOTE
        page.tables(partial(capital_summary, self._capital, *notes))
        chosen = self.asset_class or downturn.class_of(lead)
        rules = {"asset_class": chosen or downturn.USUAL_CLASS}
        page.tables(lambda: downturn_summary(downturn.of_factor_model(lead, q, rules), q, chosen))
        if PERSISTENT in self._correlations:
            caption = background.FORECAST_CAPTION.format(f"by {words.SERIES_FITS[PERSISTENT]}")
            page.picture(partial(fit_plots.forecast, self.choice.fits[PERSISTENT]), caption)

    def _moments(self) -> Summary:
        moments = self._lead.moments_table()[["observed", "model"]].rename(columns=str.capitalize)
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
