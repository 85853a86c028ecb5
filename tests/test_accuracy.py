"""The number of scenarios that a report or a command chooses."""

import json
from functools import partial

import numpy as np
import pytest
from helpers import ROOT

import pdlgd_models as pm
from pdlgd_models.risk import accuracy
from pdlgd_models.risk.accuracy import simulate_enough


@pytest.fixture
def simulate(joint, portfolio):
    return partial(joint.simulate_losses, portfolio, ead="ead", importance=0.999)


@pytest.mark.study
def test_the_error_is_as_small_as_promised_and_not_far_smaller(simulate):
    runs = [simulate_enough(partial(simulate, rng=seed), [0.999], None) for seed in range(40)]
    capital = np.array([losses.economic_capital(0.999) for losses in runs])
    assert 0.0025 < capital.std(ddof=1) / capital.mean() < 0.006
    plain = simulate(nsim=4_000_000, importance=None, rng=1)
    error = plain.standard_error("economic_capital", 0.999)
    assert capital.mean() == pytest.approx(plain.economic_capital(0.999), abs=3 * error)


def test_a_given_number_is_obeyed_and_a_hopeless_aim_is_admitted(simulate, monkeypatch):
    assert simulate_enough(partial(simulate, rng=1), [0.999], 3000).nsim == 3000
    monkeypatch.setattr(accuracy, "_MOST", 9000)
    with pytest.warns(pm.PDLGDWarning, match="9,000 scenarios leave .* above the aim of 0.5%"):
        assert simulate_enough(partial(simulate, rng=1), [0.999], None).nsim == 9000


def test_the_command_meets_the_aim_at_each_level_on_any_workers(joint, pdlgd, tmp_path):
    joint.save(saved := tmp_path / "Joint.json")
    book = ROOT / "datasets/simulated_bond_portfolio.csv"
    command = "losses", "--fit", saved, "--portfolio", book, "--ead", "ead", "--format", "json"
    one, two = (json.loads(pdlgd(*command, "--jobs", jobs)[1]) for jobs in (1, 2))
    assert one == two
    for level in ("99", "99.9"):
        row = one["losses"][f"Unexpected loss {level}%"]
        assert 0.001 < row["Joint mc_error"] / row["Joint"] < 0.005
