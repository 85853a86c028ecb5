import json
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, fit, loans, model
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_series_equal

import pdlgd_models as pm

DATA = loans(p_zero=0.1)
NEW = DATA.dropna().head(20)
FORMULAS = (
    "default ~ standardize(x1) + C(grade, Treatment('B')) * secured",
    "lgd ~ bs(x1, df=4) + center(np.log(Q('period'))) + I(x1.clip(0, 1) > 0.5)",
)


def array_fit():
    return pm.JointPDLGD(
        DATA["default"],
        DATA[["x1"]].assign(const=1),
        DATA["period"],
        DATA["lgd"],
        None,
        DATA["period"],
    ).fit()


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: fit(DATA, *FORMULAS),
        lambda: fit(DATA, "default ~ cr(x1, df=3) - 1", lgd_bounds="censor"),
        lambda: model(
            DATA.assign(period=DATA["period"].astype(str) + "Q2"), kind=pm.SeparatePDLGD
        ).fit(lgd_method="pooled"),
        lambda: model(DATA.assign(period=DATA["period"].astype(str) + "-06-30")).fit(
            fixed={"rho": 1}
        ),
        array_fit,
    ],
)
@pytest.mark.filterwarnings("ignore:rho is on a boundary")
def test_loan_fits_come_back_whole(tmp_path, make):
    original = make()
    original.save(tmp_path / "fit.json")
    loaded = pm.load(tmp_path / "fit.json")
    assert type(loaded) is type(original)
    assert str(loaded.summary()) == str(original.summary())
    assert_frame_equal(loaded.factors, original.factors)
    assert_series_equal(
        loaded.predict(NEW, "loss", 0.99), original.predict(NEW, "loss", 0.99), check_exact=True
    )
    runs = [
        f.simulate_losses(NEW, nsim=2000, rng=1, parameter_uncertainty=True)
        for f in (loaded, original)
    ]
    assert_array_equal(runs[0].losses, pickle.loads(pickle.dumps(runs[1])).losses)
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "fit.json").read_text()
    with pytest.raises(pm.PDLGDError, match="saved fit omits"):
        loaded.bootstrap()


def test_series_fits_come_back_whole(tmp_path, series_model, ar1):
    for original in (series_model.fit(rho_a=0.2), ar1):
        original.save(tmp_path / "fit.json")
        loaded = pm.load(tmp_path / "fit.json")
        assert str(loaded.summary()) == str(original.summary())
        assert_frame_equal(loaded.rates, original.rates)
    assert_frame_equal(loaded.forecast(2), ar1.forecast(2))


def test_loaded_fits_compare_and_hold_no_loan_rows(tmp_path, joint, separate):
    joint.save(path := tmp_path / "fit.json")
    assert str(pm.compare({"S": separate, "J": pm.load(path)})) == str(
        pm.compare({"S": separate, "J": joint})
    )
    document = json.loads(path.read_text())
    for side in document["findings"].pop("development").values():
        assert all(len(own["counts"]) <= 20 for own in [side["score"], *side["terms"].values()])
    assert len(json.dumps(document, indent=1)) < 30_000


@pytest.mark.parametrize("name", ["joint", "separate", "aggregate"])
def test_version_1_files_still_open(name):
    """These files and their figures are fixed for good. A new format gets new files beside them."""
    folder = ROOT / "tests/fixtures"
    expected = json.loads((folder / "version_1_figures.json").read_text())[name]
    loaded = pm.load(folder / f"version_1_{name}.json")
    new = pd.DataFrame({"x1": [0.3], "grade": ["C"], "secured": [True], "period": [2005]})
    assert loaded.params.to_dict() == pytest.approx(expected["params"], rel=1e-12)
    assert loaded.predict(new, "loss", 0.999).item() == pytest.approx(
        expected["stressed_loss"], rel=1e-7
    )
    assert f"{expected['llf']:.3f}" in str(loaded.summary())


@pytest.mark.parametrize("name", ["joint", "separate", "aggregate", "empty_classes", "moments"])
def test_version_1_migrates_whole(tmp_path, name):
    old = json.loads((file := ROOT / f"tests/fixtures/version_1_{name}.json").read_text())
    loaded = pm.load(file)
    loaded.save(tmp_path / "fit.json")
    new = json.loads((tmp_path / "fit.json").read_text())
    assert (new["format_version"], new["estimate"]) == (3, old["estimate"])
    assert str(pm.load(tmp_path / "fit.json").summary()) == str(loaded.summary())
    if "setting" in old:
        assert new["options"] == old["method"] | {"dynamics": None}
        assert new["findings"] | {"loose": old["findings"]["loose"]} == old["findings"] | {
            "lgd_sums": None,
            "track_record": None,
            "realised_lgds": None,
            "mean_loss_limits": None,
            "independence_pvalue": None,
            "refit_reasons": [],
            "segment_factors": None,
            "own_correlation": None,
            "development": None,
        }
        for key, value in old["setting"].items():
            kept = (new["sample"] | new["process"] | new["process"]["lgd_family"])[key]
            assert (
                value.items() <= kept.items()
                if key.endswith(("columns", "design"))
                else value == kept
            )
    else:
        assert (old["series"] | old["shape"]).items() <= new["sample"].items()


def test_version_1_stand_ins_become_limits_and_its_dates_are_grouped():
    loaded = pm.load(ROOT / "tests/fixtures/version_1_empty_classes.json")
    book = pd.DataFrame({"x1": 0.3, "grade": list("ABCD")})
    with pytest.warns(pm.PDLGDWarning, match="not identified in rows 0, 3"):
        assert_allclose(loaded.predict(book), [0, 0.1438649240136909, 0.13715448036410277, 1])
    rows = DATA[DATA["grade"] != "A"]
    dated = rows.assign(
        period=pd.to_datetime(rows["period"].astype(str)) + pd.to_timedelta(rows.index % 300, "D")
    )
    assert loaded.simulate(dated, rng=1)["default"].equals(loaded.simulate(rows, rng=1)["default"])


def test_a_version_1_fit_still_compares_with_a_new_one():
    loaded = pm.load(ROOT / "tests/fixtures/version_1_joint.json")
    separate = fit(DATA, *FORMULAS, kind=pm.SeparatePDLGD)
    assert pm.compare({"Separate": separate, "Joint": loaded}).lr_test.null == "rho = 0"


def test_a_version_1_moment_fit_keeps_its_errors_and_says_what_they_are():
    loaded = pm.load(ROOT / "tests/fixtures/version_1_moments.json")
    assert loaded.bse["theta_s"] == pytest.approx(0.2147076326417398)
    assert "Newey-West, 4 lags" in str(loaded.summary())


def test_the_manual_names_every_key(tmp_path, joint, ar1):
    page = (ROOT / "docs/saving.md").read_text()
    for results in (joint, ar1):
        results.save(tmp_path / "fit.json")
        document = json.loads((tmp_path / "fit.json").read_text())
        keys = [key for part in document.values() if isinstance(part, dict) for key in part]
        assert [key for key in [*document, *keys] if f"`{key}`" not in page] == []


@pytest.fixture
def saved(tmp_path):
    fit(DATA).save(path := tmp_path / "fit.json")
    return path


@pytest.mark.parametrize(
    "term",
    [
        "open('ran', 'w')",
        "I(__import__('os').mkdir('ran'))",
        "np.save('ran', x1)",
        "x1.to_csv('ran')",
        "I(x1.__class__)",
        "I([c for c in x1])",
        "I((lambda: x1)())",
        "I(x1 + 9**9**9)",
    ],
)
def test_loading_runs_no_code(saved, term, monkeypatch):
    monkeypatch.chdir(saved.parent)
    saved.write_text(saved.read_text().replace("default ~ x1", f"default ~ {term}"))
    with pytest.raises(pm.PDLGDError, match="may not contain"):
        pm.load(saved)
    assert list(saved.parent.iterdir()) == [saved]


def test_a_builtin_listed_as_a_column_is_out_of_reach(saved, monkeypatch):
    monkeypatch.chdir(saved.parent)
    document = json.loads(saved.read_text())
    document["process"]["pd_design"] |= {
        "formula": "default ~ open('ran', 'w')",
        "columns": ["open"],
    }
    saved.write_text(json.dumps(document))
    with pytest.raises(pm.PDLGDError, match="may not contain"):
        pm.load(saved)
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:500], "truncated"),
        (
            lambda text: text.replace('"format_version": 3', '"format_version": 4'),
            "version 4, newer.*Upgrade",
        ),
        (lambda text: text.replace('"format_version": 3', '"format_version": "3"'), "no format"),
        (lambda text: "[1]", "not a fit saved"),
        (lambda text: '{"format": {"$type": "array", "shape": [0], "value": []}}', "not a fit"),
        (lambda text: text.replace('"findings"', '"other"'), "damaged"),
    ],
)
def test_damaged_files(saved, damage, message):
    saved.write_text(damage(saved.read_text()))
    with pytest.raises(pm.PDLGDError, match=message):
        pm.load(saved)


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    before = saved.read_text()
    knots = [-0.5, 0.5]  # noqa: F841

    def own(x):
        return np.tanh(x)

    with pytest.raises(pm.PDLGDError, match="'own.*as a column"):
        pm.JointPDLGD.from_formula("default ~ own(x1)", "lgd ~ 1", DATA, time="period").fit().save(
            saved
        )
    results = pm.JointPDLGD.from_formula(
        "default ~ bs(x1, knots=knots)", "lgd ~ 1", DATA, time="period"
    ).fit()
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError(28, "No space left")))
        with pytest.raises(pm.PDLGDError, match="No space left"):
            results.save(saved)
    assert (saved.read_text(), list(saved.parent.iterdir())) == (before, [saved])
    results.save(saved)
    assert_allclose(pm.load(saved).predict(NEW), results.predict(NEW))


@pytest.mark.parametrize(("last", "per_year"), [("4Q11", 4), ("later", None)])
def test_version_1_takes_the_length_from_its_labels_if_it_can(tmp_path, last, per_year):
    document = json.loads((ROOT / "tests/fixtures/version_1_joint.json").read_text())
    labels = [f"{quarter}Q{year}" for quarter in range(1, 5) for year in ("09", "10", "11")]
    document["setting"]["periods"]["value"] = labels = [*labels[:-1], last]
    (path := tmp_path / "fit.json").write_text(json.dumps(document))
    loaded = pm.load(path)
    assert (loaded.periods_per_year, list(loaded.factors.index)) == (per_year, labels)
