"""The finding that opens a report: at most five sentences, and the notes that go below them."""

from collections.abc import Sequence
from typing import NamedTuple

from ..._errors import counted, listing
from ..._notes import Note, prefixed
from ...analysis.capital import JOINT, SEPARATE, Capital
from ...analysis.comparison import has_dynamics
from ...analysis.headline import Headline
from ...inference.results import Results, fit_of
from ...predictive import sensitivity_notes
from . import words

MOST_SENTENCES = 5
DO_NOT_RELY = "so do not rely on the capital in this report."
_REMEDIES = (
    "A longer macro history means economic series that reach back before these data, which a "
    "loan-level model can take as terms and average over. A prior is an assumed range for the "
    "strength or the length of the cycle, such as longer histories of similar portfolios suggest."
)
# Where there are too many sentences, these are the first to go below.
_LEAST_NEEDED = ("basis", "ignoring", "grounds", "provision", "later")
_MUCH_MORE = 1.25  # capital with persistent factors, as a multiple of the leading fit's
_MUCH_SHORTER = 0.9  # independent years, as a share of the real ones
_SLIGHT = 0.005  # a relative change that is not worth naming


class Sentences(NamedTuple):
    """All that a finding may say, in order. Each is one sentence, or '' if it does not apply."""

    doubt: str = ""  # why the leading fit is not sound
    verdict: str = ""  # whether defaults and losses move together
    grounds: str = ""  # the correlation
    ignoring: str = ""  # what the separate model does to capital
    history: str = ""  # whether it is too short
    economy: str = ""  # that the figures are for
    later: str = ""  # how the fit did on later data
    provision: str = ""
    basis: str = ""  # which fit leads

    def split(self) -> tuple[list[str], list[str]]:
        """Return the five that matter most, and the rest."""
        said = {name: text for name, text in self._asdict().items() if text}
        spare = [name for name in _LEAST_NEEDED if name in said]
        below = spare[: max(len(said) - MOST_SENTENCES, 0)]
        first = [text for name, text in said.items() if name not in below]
        return first, [text for name, text in said.items() if name in below]


def of_capital(headline: Headline) -> Sentences:
    """Write the sentences that follow from the opening table."""
    return Sentences(
        ignoring=ignoring(headline.capital), history=history(headline), economy=economy(headline)
    )


def ignoring(capital: Capital) -> str:
    """Say what ignoring the correlation does to capital."""
    held, ignored = (capital.tail(name).capital for name in (JOINT, capital.baseline))
    change = ignored / held - 1 if held > 0 else 0.0
    effect = "leaves economic capital almost unchanged"
    if abs(change) >= _SLIGHT:
        effect = f"{_verb(change)} economic capital by {abs(change):.0%}"
    how = ", as the separate model does," if capital.baseline == SEPARATE else ""
    return f"Ignoring the correlation{how} {effect}."


def history(headline: Headline) -> str:
    """Say whether the history is too short to rely on, and if so, what would help."""
    years, independent = headline.history
    if not headline.is_too_short:
        if isinstance(headline.risk, str):
            return ""
        odds = _odds(headline)
        return f"With {words.years(years)} of data, estimation risk is modest: {odds}."
    if headline.understates_risk:
        why = _odds(headline)
    elif independent < _MUCH_SHORTER * years:
        worth = counted(max(1, independent), "independent year")
        why = f"runs of bad years make it worth only about {worth}"
    else:
        why = "so few years hold only a cycle or two"
    return (
        f"A history of {words.years(years)} is too short to rely on capital at the estimates, "
        f"since {why}; a longer macro history, or a prior, would help."
    )


def _odds(headline: Headline) -> str:
    assert not isinstance(headline.risk, str)
    subject = "the persistent model's VaR" if headline.risk.at_estimates else "the estimated VaR"
    span = "year" if _is_a_year(headline.capital) else "time"
    actual, meant = map(words.one_in, (headline.chance_exceeded, 1 - headline.capital.q))
    return f"{subject} would be exceeded about one {span} in {actual} (the aim is one in {meant})"


def _is_a_year(capital: Capital) -> bool:
    return capital.horizon.endswith(("one year", "a year"))


def economy(headline: Headline) -> str:
    """Say which economy the capital is for. It is '' for a fit without macro terms."""
    if not headline.economy:
        return ""
    own = f"Capital is for {headline.economy}"
    if isinstance(headline.long_run, str):
        return f"{own}, and leaves out the risk that it changes."
    return f"{own}, except in the rows for {headline.long_run.economy}."


def notes(headline: Headline, lead: Results) -> list[str]:
    """Explain the opening table."""
    capital, risk = headline.capital, headline.risk
    found = [
        "The joint model lets defaults and LGDs move together. Economic capital is the "
        f"{words.level(capital.q)} value at risk (VaR) less the expected loss. Figures at the "
        "estimates take the fitted parameters as true."
    ]
    if isinstance(risk, str):
        found.append(f"There is no figure with estimation risk. {risk}.")
    else:
        found[0] += " Those with estimation risk allow for their being wrong."
        found.append(_source_of_risk(headline, risk.posterior.fit, lead))
        found += sensitivity_notes(
            risk.posterior,
            risk.predictive,
            words.capital_decimals(capital),
            "the cycle in defaults",
        )
    if headline.is_too_short:
        found.append(_REMEDIES)
    if headline.economy and isinstance(headline.long_run, str):
        found.append(prefixed("There is no long-run figure. ", headline.long_run))
    if headline.held_terms:
        found.append(_on_held_terms(headline))
    if headline.worst:
        found.append(_on_worst(headline))
    return [*found, lgds(capital)]


def _on_held_terms(headline: Headline) -> str:
    terms, long_run = listing([words.term(term) for term in headline.held_terms]), headline.long_run
    note = f"Some terms vary only by period, and are taken to describe the economy: {terms}. "
    season = "If one marks a season, that season is repeated"
    if isinstance(long_run, str):
        return note + f"They keep one value for the whole horizon. {season}."
    if long_run.why_held:
        return note + (
            f"They keep one value for the whole horizon. {season}. The long run cannot vary them "
            f"either, so it is only a partial one. {long_run.why_held}."
        )
    return note + (
        f"Except in the long run, they keep one value for the whole horizon. {season}, so rely on "
        "the long run."
    )


def _on_worst(headline: Headline) -> str:
    assert headline.worst is not None
    note = (
        f"The {words.worst_label(headline)} is the loss rate that the data show for the loans of "
        "that time. It compares with the VaR, and not with capital."
    )
    if headline.worst.loss > headline.capital.tail(JOINT).var:
        note += (
            " It is above the VaR at the estimates, which is right only if this book"
            f"{', or its economy,' if headline.economy else ''} is much safer than that one was."
        )
    return note


def _source_of_risk(headline: Headline, fit: Results, lead: Results) -> str:
    """Say which fit gives estimation risk, unless that is the leading one with persistence."""
    assert not isinstance(headline.risk, str)
    if not has_dynamics(fit_of(fit)):
        return (
            "Estimation risk comes from a fit that takes the periods as independent. If bad years "
            "come in runs, it is understated."
        )
    if fit_of(fit) is fit_of(lead):
        return ""
    source = (
        "Estimation risk comes from the same model with persistent factors, because a short "
        "history cannot rule out that bad years come in runs."
    )
    leading, own = headline.capital.tail(JOINT).capital, headline.risk.at_estimates
    if own:
        held = f"{own.capital:.{words.capital_decimals(headline.capital)}%}"
        source += f" At its own estimates, that model's capital is {held}."
    if headline.risk.predictive.tail.capital < leading:
        source += " Even with estimation risk it is below the leading fit's, so rely on the higher."
    elif own and own.capital > _MUCH_MORE * leading:
        source = f"Warning: The leading fit may give too little capital. {source}"
    return source


def lgds(capital: Capital) -> str:
    """Say what ignoring the correlation does to the LGDs."""
    joint, apart = capital.figures[JOINT], capital.figures[capital.baseline]
    mean = _move("mean LGD", joint.mean_lgd, apart.mean_lgd)
    downturn = _move("downturn LGD", joint.downturn_lgd, apart.downturn_lgd)
    return f"Ignoring the correlation {mean}, and {downturn}."


def as_warnings(warnings: Sequence[Note]) -> list[Note]:
    return [note.about("Warning: ") for note in warnings]


def _verb(change: float) -> str:
    return "raises" if change > 0 else "lowers"


def _move(name: str, before: float, after: float) -> str:
    if f"{before:.1%}" == f"{after:.1%}":
        return f"leaves the {name} at {before:.1%}"
    if abs(after - before) < _SLIGHT * before:
        return f"leaves the {name} near {before:.1%}"
    return f"{_verb(after - before)} the {name} from {before:.1%} to {after:.1%}"
