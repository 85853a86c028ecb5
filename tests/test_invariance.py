"""Figures that must not depend on a grid's order, or on a covariate's unit or origin."""

import numpy as np
import pytest
from helpers import loans, model
from numpy.testing import assert_allclose
from scipy.special import ndtr

import pdlgd_models as pm
from pdlgd_models.inference.intervals import profile_limit
from pdlgd_models.inference.results import fit_of
from pdlgd_models.loan.portfolio.book import Book
from pdlgd_models.loan.uncertainty.delta_method import capital_error
from pdlgd_models.numerics.lockstep import run


@pytest.fixture(scope="module")
def two_peaks():
    """With rho held well below 0, a walk from the fit stays on a far lower peak."""
    truth = {"pd": 0.07, "w": 0.25, "rho": 0.7, "phi_f": 0.8, "phi_g": 0.8}
    data = pm.simulation.simulate_panel(14, 1000, rng=19, **truth)
    return model(data, "default ~ 1", "lgd ~ 1").fit(dynamics="ar1")


@pytest.mark.slow
def test_a_profile_is_that_of_fresh_fits_in_any_order(two_peaks):
    grid = np.array([-1, -0.9, -0.5, 0.2, 0.9])
    fresh = [two_peaks.model.fit(dynamics="ar1", fixed={"rho": rho}).llf for rho in grid]
    rising = two_peaks.profile("rho", grid)
    assert_allclose(rising, fresh, atol=0.02)
    shuffled = two_peaks.profile("rho", grid[[3, 0, 4, 2, 1, 0]])
    assert shuffled.equals(rising.iloc[[3, 0, 4, 2, 1, 0]])


@pytest.mark.slow
def test_a_point_of_a_profile_does_not_depend_on_the_others():
    """The highest peak has G near a random walk. It is 4 above the obvious one."""
    truth = {"pd": 0.07, "w": 0.25, "rho": 0.7, "phi_f": 0.8, "phi_g": 0.8}
    data = pm.simulation.simulate_panel(14, 1000, rng=22, **truth)
    walked = fit = model(data, "default ~ 1", "lgd ~ 1").fit(dynamics="ar1")
    grid = np.linspace(fit.params["rho"], 0.1, 9)[1:]
    for rho in grid:
        walked = fit.model.fit(dynamics="ar1", fixed={"rho": rho}, start_params=walked.params)
    alone = fit.profile("rho", [0.1]).item()
    assert alone == pytest.approx(fit.profile("rho", grid[4:]).iloc[-1], abs=1e-6)
    assert alone == pytest.approx(walked.llf, abs=0.02)
    assert fit.model.fit(dynamics="ar1", fixed={"rho": 0.1}).llf == pytest.approx(alone, abs=0.02)


def test_a_limit_at_a_jump_is_found_in_few_refits():
    tried = []

    async def deviance(value):
        tried.append(value)
        return value**2 if value < 1.9 else 3.9

    assert run(profile_limit(deviance, 0.0, 1.0, np.inf, 3.84)) == pytest.approx(1.9, abs=2e-3)
    assert len(tried) < 25


@pytest.mark.slow
def test_a_limit_is_that_of_the_highest_peak():
    """Here it is the walk that stays on a lower peak, and would stop at 0.46."""
    truth = {"pd": 0.005, "w": 0.46, "b1": 0.3, "b2": 0.94, "rho": 0, "phi_f": 0.86, "phi_g": 0.73}
    fit = pm.simulation.PanelTruth(34, 8000, **truth).simulate_model(1).fit(dynamics="ar1")
    low = fit.conf_int(method="profile", names="phi_f").iloc[0, 0]
    held = fit.model.fit(dynamics="ar1", fixed={"phi_f": low})
    cutoff = fit_of(fit).parameter_info("phi_f").calibration.cutoffs(0.05)[0]
    assert 2 * (fit.llf - held.llf) == pytest.approx(cutoff, abs=0.02)


@pytest.mark.slow
def test_a_limit_is_found_where_one_step_to_it_fails():
    """From w = 0.91 to the edge at 0.99, phi_f must move too far for a single refit."""
    truth = {"pd": ndtr(-2.56), "w": 0.46, "b1": 0.3, "b2": 0.94, "phi_f": 0.9, "phi_g": 0.9}
    design = pm.simulation.PanelTruth(80, 8000, rho=0, **truth)
    fit = design.simulate_model(23).fit(dynamics="ar1")
    walked = fit_of(fit)
    for w in (0.6, 0.75, 0.85, 0.92, 0.96, 0.98, 0.99):
        walked = walked.refit({"w": w})
    cutoff = fit_of(fit).parameter_info("w").calibration.cutoffs(0.05)[1]
    assert 0 < 2 * (fit.llf - walked.estimate.llf) < cutoff
    assert fit.conf_int(method="profile", names="w").iloc[0, 1] == 1


@pytest.mark.slow
def test_the_picture_is_above_the_cutoff_just_where_the_interval_is(two_peaks):
    low, high = two_peaks.conf_int(method="profile", names="rho").iloc[0]
    x, y = pm.plots.profile(two_peaks).axes[0].lines[0].get_data()
    cutoff = -fit_of(two_peaks).parameter_info("rho").calibration.cutoffs(0.05)[0] / 2
    assert (y[(x >= low) & (x <= high)] > cutoff - 0.02).all()
    assert (y[(x <= low) & (low > -1) | (x >= high) & (high < 1)] < cutoff + 0.02).all()
    assert np.interp(low, x, y) == pytest.approx(cutoff, abs=0.02)


def errors(unit, origin):
    data = loans(periods=24, obligors=300, rho=0.4, phi_f=0.6, phi_g=0.5)
    data["x"] = unit * (origin + data["x1"] + np.sin(data["period"]) / 2)
    fit = model(data, "default ~ x", "lgd ~ x").fit(dynamics="ar1")
    book, source = data.head(3), fit_of(fit)
    found = [fit.get_prediction(book, which, ahead=1).se for which in ("pd", "lgd", "loss")]
    found.append(fit.project(book, remaining=4, parameter_uncertainty=True).conf_int()["upper"])
    found.append(fit.margin_of_conservatism(book)["margin"])
    found.append(
        [capital_error(source, Book.read(source.fitted_model, book, None, None), 0.999, 0.2)]
    )
    return np.concatenate([*found, fit.bse[["w", "b1", "rho", "phi_f"]]])


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "origin"), [(1e9, 0), (1e-9, 0), (1e6, 3), (1, 2000)])
def test_errors_do_not_depend_on_a_covariates_unit_or_origin(unit, origin):
    assert_allclose(errors(unit, origin), errors(1, 0), rtol=2e-3)
