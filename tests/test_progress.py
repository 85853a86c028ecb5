"""Progress on standard error."""

import threading

import pytest
from helpers import loans, model

import pdlgd_models as pm
from pdlgd_models import _progress
from pdlgd_models._progress import showing_progress, stage


@pytest.fixture
def shown(monkeypatch):
    """List the label of each stage that would appear if it were long."""
    labels = []
    monkeypatch.setattr(_progress, "_draw", lambda work, *_: labels.append(work.label))
    return labels


def test_a_long_stage_shows_its_count_and_a_short_one_nothing(monkeypatch, capsys):
    with stage("Short", shown=True):
        pass
    assert capsys.readouterr().err == ""

    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(_progress, "_IN_A_LOG", 0.01)
    for total, expected in ((4, "3/4"), (None, "Long: 00:")):
        said = ""
        with stage("Long", total, shown=True) as work:
            work.done = 3
            for _ in range(2000):
                if expected in (said := said + capsys.readouterr().err):
                    break
                threading.Event().wait(0.01)
        assert expected in said


def test_only_the_outermost_stage_is_shown_and_only_if_wanted(shown):
    with stage("Unasked"), stage("Inside", shown=True):
        pass
    with showing_progress(False), stage("Silenced", shown=True):
        pass
    with showing_progress(True), stage("Outer"), showing_progress(True), stage("Inner"):
        pass
    assert shown == ["Outer"]


def test_refits_show_progress_unless_told_not_to(shown):
    fit = model(loans(), "default ~ 1").fit()
    for progress in (False, True):
        assert shown == []
        fit.influence(progress=progress)
        fit.conf_int(method="profile", names="w", progress=progress)
        fit.profile("w", [0.3], progress=progress)
    assert shown == ["Influence", "Profile intervals", "Profile likelihood"]


def test_a_command_shows_its_reading_and_fitting(shown, pdlgd, tmp_path):
    loans().to_csv(path := tmp_path / "loans.csv", index=False)
    assert pdlgd("fit", path, "--pd", "default ~ 1", "--lgd", "lgd ~ 1", "--time", "period")[0] == 0
    assert {"Reading", "Checking the data", "Fitting"} <= set(shown)


@pytest.mark.slow
@pytest.mark.parametrize("progress", [True, False])
def test_a_report_shows_each_of_its_stages(shown, tmp_path, progress):
    options = {"lgd_family": "logit", "dynamics": "independent", "progress": progress}
    pm.write_report(tmp_path / "report.html", model(loans()), rng=1, **options)
    stages = {"Choice of model", "Influence", "Backtest", "Scenarios", "Estimates", "Diagnostics"}
    assert stages <= set(shown) if progress else shown == []
