"""Which fit leads, and the interval on its capital."""

import numpy as np
import pandas as pd
import pytest
from helpers import loans, model, parsed
from scipy import stats
from scipy.special import ndtr

import pdlgd_models as pm
from pdlgd_models.analysis import choice
from pdlgd_models.analysis.capital import book_interval
from pdlgd_models.analysis.choice import SeriesFits, best_row
from pdlgd_models.inference.history_check import HistoryCheck
from pdlgd_models.loan.portfolio.book import Book
from pdlgd_models.loan.results import loan_fit_of
from pdlgd_models.loan.uncertainty.delta_method import capital_error
from pdlgd_models.report.text.findings import KEPT
from pdlgd_models.simulation import PanelTruth, SeriesTruth


@pytest.mark.parametrize(
    ("aic", "capital", "lead"),
    [
        (30, 0.015, "ar1"),  # rejected, and less capital
        (30, np.nan, "ar1"),
        (30, 0.05, "independent"),
        (1.5, 0.015, "independent"),
    ],
)
def test_a_rejected_fit_never_takes_the_lead_with_less_capital(aic, capital, lead):
    index = pd.MultiIndex.from_product([["logit"], ["independent", "ar1"]])
    columns = {"aic": [aic, 0], "passed": [True, False], "capital": [capital, 0.04]}
    assert best_row(pd.DataFrame(columns, index)) == ("logit", lead)


@pytest.mark.parametrize("passed", [True, False])
def test_a_failed_fit_to_levels_gives_way_to_no_other_with_less_than_the_best_supported(passed):
    candidates = [
        choice.Candidate("likelihood", passed=False, rejected=True, capital=0.02),
        choice.Candidate("moments", passed=True, rejected=True, capital=0.026),
        choice.Candidate("runs", passed=passed, rejected=False, capital=0.032),
    ]
    assert choice.leading(candidates) == "runs"
    assert choice.leading(candidates[1:]) == "moments"  # no check failed


@pytest.mark.slow
def test_the_losses_command_takes_the_best_supported_fit_if_none_passes(
    pdlgd, monkeypatch, tmp_path
):
    monkeypatch.setattr(HistoryCheck, "_faults", lambda self: ["it is made to"])
    loans(3, periods=14, obligors=400, phi_f=0.9, phi_g=0.9).to_csv(path := tmp_path / "loans.csv")
    flags = "--pd", "default ~ 1", "--lgd", "lgd ~ 1", "--time", "period", "--jobs", 1
    pd.DataFrame({"any": range(5)}).to_csv(book := tmp_path / "book.csv")
    status, out, _ = pdlgd("losses", path, *flags, "--portfolio", book, "--nsim", 30_000)
    said = " ".join(out.split())
    assert status == 0 and "LGDs with persistent factors" in said and "No fit passes" in said


@pytest.fixture
def runs_fail(monkeypatch):
    """Every fit with persistent factors fails its check, as if its last period were a disaster."""
    for kind in (pm.JointResults, pm.AggregateResults):

        def check(self, original=kind.history_check):
            found = original(self)
            if not {"phi_f", "phi_a"} & set(self.params.index):
                return found
            frame = found.frame.copy()
            frame.loc[frame.index[-1], "var_99.9"] = 0
            return type(found)(frame)

        monkeypatch.setattr(kind, "history_check", check)


@pytest.mark.slow
def test_the_report_keeps_the_failed_fit_and_says_so(runs_fail, tmp_path, only_family):
    only_family("logit")
    data = loans(3, periods=14, obligors=400, phi_f=0.9, phi_g=0.9)
    joint = model(data, "default ~ 1", "lgd ~ 1")
    table = pm.robustness(joint).frame.loc["logit"]
    assert table["aic"].diff().iloc[1] < -2 < 0 < table["capital"].diff().iloc[1]
    with pytest.warns(pm.PDLGDWarning, match="does not pass the check"):
        pm.write_report(tmp_path / "r.html", joint, nsim=5000, rng=1)
    text = parsed((tmp_path / "r.html").read_text())[1]
    assert "logit-normal LGDs with persistent factors" in text.partition("Method")[0]
    assert "The leading fit fails the check" in text and KEPT in text


def test_rate_series_keep_it_too(runs_fail):
    truth = pm.FactorModel(0.05, 0.25, 0.25, 0.6, lgd=stats.beta(0.075, 0.5))
    fits = SeriesFits.of(SeriesTruth(truth, 40, persistence=(0.9, 0.9)).simulate_model(0))
    capital = {name: fit.factor_model.economic_capital(0.999) for name, fit in fits.fits.items()}
    assert max(capital, key=capital.get) == choice.PERSISTENT
    assert (fits.any_sound, fits.lead) == (True, choice.PERSISTENT)


def test_the_interval_on_capital_counts_persistent_periods_as_fewer():
    truth = PanelTruth(60, 3000, pd=ndtr(-2), w=0.2, b1=0.3, rho=0.5, phi_f=0.7, phi_g=0.5)
    joint = truth.simulate_model(1)
    for held in ({}, {"phi_f": 0.7, "phi_g": 0.5}):
        fit = loan_fit_of(joint.fit(dynamics="ar1", fixed=held))
        book, phi = (
            Book.read(fit.fitted_model, {"any": [1]}, None, None),
            max(fit.fitted_model.factors.phi),
        )
        phis = np.array([phi, phi if held else phi + (1 + 3 * phi) / 60])
        worth = 60 * (1 - phis**2) / (1 + phis**2)
        errors = capital_error(fit, book, 0.999, 0.04) * np.sqrt(worth[0] / worth)
        reach = stats.t(worth - 1).ppf(0.975) * errors / 0.04 / 2
        expected = 0.04 / (1 + reach * [1, -1]) ** 2
        assert book_interval(fit, book, 0.04, 0.999) == pytest.approx(expected, rel=1e-9)
