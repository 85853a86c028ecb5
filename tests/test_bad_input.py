import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import fit, loans, model
from numpy.testing import assert_allclose

import pdlgd_models as pm
from pdlgd_models._errors import message_of
from pdlgd_models._notes import Option, Phrase, parts_of

DATA = loans()
BASE = fit(DATA)
FIRST_DEFAULT = DATA["default"].idxmax()


def changed(column, value, rows=FIRST_DEFAULT):
    data = DATA.astype({column: object if isinstance(value, str) else float})
    data.loc[rows, column] = value
    return data


def with_class(name, default):
    extra = DATA.iloc[::7].assign(grade=name, default=default, lgd=np.nan)
    return pd.concat([DATA, extra], ignore_index=True)


@pytest.mark.parametrize(("default", "words"), [(0, "no defaults"), (1, "only defaults")])
def test_class_with_one_outcome(default, words):
    with pytest.warns(pm.PDLGDWarning, match=f"'Z' of grade has {words}"):
        results = fit(with_class("Z", default))
    assert results.converged
    assert np.isnan(results.params["pd_grade[T.Z]"])
    assert "not identified" in str(results.summary())
    assert_allclose(results.params.dropna(), BASE.params, atol=1e-6)
    assert_allclose(results.bse.dropna(), BASE.bse, rtol=1e-5)
    with pytest.warns(pm.PDLGDWarning, match="not identified in row 0"):
        assert results.predict(DATA.head(1).assign(grade="Z")).item() == pytest.approx(default)


def test_reference_class_with_no_defaults():
    data = pd.concat([with_class("0", 0), DATA.iloc[::9].assign(grade="1", default=0)])
    with pytest.warns(
        pm.PDLGDWarning, match=r"'0' of grade.*reference level.*Treatment.*merge.*'1' of grade"
    ):
        results = fit(data)
    kept = results.params.dropna()
    assert "pd_Intercept" not in kept
    assert_allclose(kept, BASE.params[kept.index], atol=1e-6)
    assert_allclose(results.predict(DATA), BASE.predict(DATA), atol=1e-7)


def test_a_term_that_gives_the_default_away():
    data = DATA.assign(arrears=DATA["default"] * 90 + DATA["x1"])
    with pytest.warns(pm.PDLGDWarning, match="almost perfectly"):
        assert not fit(data, "default ~ arrears").converged


@pytest.mark.parametrize(
    ("pd_formula", "lgd_formula", "message"),
    [
        ("default ~ x1 + I(2 * x1) + grade", "lgd ~ 1", r"PD terms x1, I\(2 \* x1\) are collinear"),
        (
            "default ~ 1",
            "lgd ~ x1 + I(x1 - 1)",
            r"LGD terms Intercept, x1, I\(x1 - 1\) are collinear",
        ),
        ("default ~ C(period)", "lgd ~ 1", r"C\(period\)\[T.2002\].*absorb the factor"),
        ("default ~ 1", "lgd ~ 0 + C(period)", "LGD terms.*absorb the factor"),
        ("default ~ gradde", "lgd ~ 1", "no column 'gradde'. Did you mean 'grade'"),
        ("default ~ log(x1)", "lgd ~ 1", "Write np.log"),
        ("default ~ np.log(x1)", "lgd ~ 1", r"'np.log\(x1\)' is infinite or undefined in rows"),
        ("default ~ (x1", "lgd ~ 1", "cannot be read"),
        ("default ~ loan size", "lgd ~ 1", r"Q\('loan size'\)"),
        ("x1", "lgd ~ 1", "one column left of '~'"),
        ("default ~ C(grade, Treatment('Q'))", "lgd ~ 1", "'Q' not found"),
        ("default ~ C(x1):grade", "lgd ~ 1", "columns, more than 2,000.*identifier"),
    ],
)
def test_bad_formulas(pd_formula, lgd_formula, message):
    with pytest.raises(pm.PDLGDError, match=message):
        model(DATA, pd_formula, lgd_formula)


def test_macro_terms_are_fine():
    assert fit(DATA, "default ~ period + I(period ** 2)", "lgd ~ period").converged


@pytest.mark.slow
def test_an_id_as_a_category_is_refused_before_memory_is_spent():
    data = loans(obligors=20_000).assign(loan=lambda rows: "L" + rows.index.astype(str))
    with pytest.raises(pm.PDLGDError, match="'loan' has 240,000 levels"):
        model(data, "default ~ loan")


@pytest.mark.parametrize(
    ("truth", "kind", "name", "value"),
    [
        ({"rho": 1}, pm.JointPDLGD, "rho", 1),
        ({"rho": -1}, pm.JointPDLGD, "rho", -1),
        ({"w": 0}, pm.SeparatePDLGD, "w", 0),
        ({"b1": 0}, pm.SeparatePDLGD, "b1", 0),
    ],
)
def test_boundaries_are_valid_fits(truth, kind, name, value):
    fits = (fit(loans(seed, **truth), kind=kind) for seed in range(20))
    results = next(results for results in fits if results.params[name] == value)
    assert results.converged
    assert f"{name} is on its boundary" in str(results.summary())
    assert results.conf_int().loc[name].isna().all()
    assert results.bse.drop(name).notna().all()
    low, high = results.conf_int(method="profile", names=name).iloc[0]
    assert value in (low, high)
    assert low < high


def test_missing_values_share_one_mask():
    data = changed("x1", np.nan, [FIRST_DEFAULT, 40])
    data["period"] = data["period"].mask(data.index == 50)
    with pytest.warns(pm.PDLGDWarning, match=r"Dropped 3 rows.*period \(1\), x1 \(2\)"):
        results = fit(data)
    assert "Dropped 3 rows" in str(results.summary())
    assert_allclose(results.params, fit(DATA.drop([FIRST_DEFAULT, 40, 50])).params)
    with pytest.raises(pm.PDLGDError, match="missing in rows"):
        model(data, missing="raise")


def test_defaults_without_lgd_and_quiet_periods_stay_on_the_pd_side():
    quiet = DATA[DATA["period"] == 2001].assign(period=2013, default=0)
    data = pd.concat([changed("lgd", np.nan), quiet])
    results = fit(data)
    assert results.nobs == len(data)
    assert "No LGD yet for 1 default" in results.notes[0]
    assert "No defaults in 2013" in results.notes[1]


def test_periods_of_two_tables():
    lost = DATA.dropna()
    for spelt in (lost["period"].astype(str), lost["period"].astype(float)):
        assert_allclose(fit(DATA, lgd_data=lost.assign(period=spelt)).params, BASE.params)
    with pytest.raises(pm.PDLGDError, match="LGDs in 2013, 2014, when nobody is at risk"):
        model(DATA, lgd_data=lost.assign(period=lost["period"] + 2))
    dated = lost.assign(period=lost["period"].astype(str) + "-07-15")
    with pytest.raises(pm.PDLGDError, match="freq='year'"):
        model(DATA, lgd_data=dated)
    assert_allclose(fit(DATA, lgd_data=dated, freq="year").params, BASE.params)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA.assign(lgd=100 * DATA["lgd"]), {}, "'lgd' is far above 1 in rows.*percent"),
        (changed("lgd", 45.0), {}, rf"row {FIRST_DEFAULT} \(45\).*percent"),
        (changed("lgd", 25000.0), {}, "an amount"),
        (changed("lgd", -999.0), {}, "code for missing"),
        (changed("lgd", np.inf), {}, "'lgd' is infinite"),
        (changed("lgd", 0.0), {"lgd_bounds": "raise"}, "not strictly between 0 and 1"),
        (DATA.assign(lgd=0.45), {}, "do not vary"),
        (changed("default", 2), {}, f"'default' is neither 0 nor 1 in row {FIRST_DEFAULT}"),
        (changed("default", 0.02), {}, "looks like a rate"),
        (changed("default", 7).assign(n=5), {"trials": "n"}, "'default' is above 'n'"),
        (changed("x1", -np.inf), {}, f"'x1' is infinite.*row {FIRST_DEFAULT}"),
        (
            changed("x1", "0.3x"),
            {},
            rf"'x1' holds numbers, but not in row {FIRST_DEFAULT} \('0.3x'\)",
        ),
        (changed("period", "2O01"), {}, "mixes kinds of period"),
        (DATA.assign(default=0), {}, "no defaults"),
        (DATA.dropna(), {}, "Every row is a default"),
        (DATA[DATA["period"] < 2003], {}, "only 2 periods"),
        (DATA.head(0), {}, "no rows"),
        (DATA, {"lgd_bounds": "mas"}, "Did you mean 'mass'"),
        (DATA, {"time": "year"}, "no column 'year'"),
        (DATA, {"time": DATA["period"]}, "column's name, not a value of type Series"),
    ],
)
def test_bad_data(data, options, message):
    with pytest.raises(pm.PDLGDError, match=message):
        model(data, **options)


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"roh": 0}, "no parameter 'roh'"),
        ({"rho": 1.2}, r"rho must lie in \[-1, 1\]"),
        ({"w": 1}, "below 1"),
    ],
)
def test_bad_fixed_values(fixed, message):
    with pytest.raises(pm.PDLGDError, match=message):
        BASE.model.fit(fixed=fixed)


def test_a_few_lgds_just_outside_are_ordinary():
    rows = DATA.dropna().index[:2]
    results = fit(changed("lgd", [-0.03, 1.08], rows))
    assert_allclose(results.params, fit(changed("lgd", [0, 1], rows)).params)
    assert list(results.params.index[-2:]) == ["p_zero", "p_one"]


def test_few_periods_warn():
    with pytest.warns(pm.PDLGDWarning, match="only 6 periods"):
        fit(DATA[DATA["period"] < 2007])


def test_predict_with_unseen_level_or_nan():
    new = pd.DataFrame({"x1": [0.0, np.nan, 1.0], "grade": ["A", "B", None]}, index=list("abc"))
    for which in ("pd", "lgd", "loss"):
        assert BASE.predict(new, which).isna().to_dict() == {"a": False, "b": True, "c": True}
    with pytest.raises(pm.PDLGDError, match=r"'grade' has a level.*rows a \('D'\)"):
        BASE.predict(new.assign(grade="D"))
    with pytest.raises(pm.PDLGDError, match="depends on the PD, so it needs grade"):
        BASE.predict(new[["x1"]], "lgd")


@pytest.mark.parametrize(
    "dtypes",
    [
        {
            "grade": object,
            "x1": object,
            "default": object,
            "secured": object,
            "period": object,
            "lgd": object,
        },
        {"grade": "str", "period": "str"},
        {
            "grade": "string",
            "x1": "Float64",
            "default": "Int8",
            "secured": "boolean",
            "lgd": "Float64",
            "period": "Int64",
        },
        {"grade": "category", "period": "category", "secured": "category", "default": "category"},
        {"grade": pd.CategoricalDtype(["A", "unused", "B", "C"]), "default": bool},
        {
            "grade": "string[pyarrow]",
            "x1": "float64[pyarrow]",
            "default": "bool[pyarrow]",
            "secured": "bool[pyarrow]",
            "lgd": "float64[pyarrow]",
            "period": "int32[pyarrow]",
        },
    ],
)
def test_dtypes_and_a_duplicate_index_give_the_same_fit(dtypes):
    formulas = "default ~ x1 + grade + secured", "lgd ~ np.exp(x1) + secured"
    data = DATA.astype(dtypes).sample(frac=1, random_state=0).set_axis([7] * len(DATA))
    pd.testing.assert_series_equal(
        fit(data, *formulas).params, fit(DATA, *formulas).params, atol=1e-6
    )


def test_narrow_integers_do_not_wrap():
    data = DATA.assign(age=(40 + 10 * DATA["x1"]).round())
    narrow, wide = (
        fit(data.astype({"age": kind}), "default ~ I(age ** 2)") for kind in ("int8", float)
    )
    assert_allclose(narrow.params, wide.params)


def test_formulas_see_the_callers_names():
    def squashed(x):
        return np.tanh(x)

    power = 2  # noqa: F841
    results = pm.JointPDLGD.from_formula(
        "default ~ squashed(x1)", "lgd ~ I(x1 ** power)", DATA, time="period"
    ).fit()
    assert_allclose(results.params, fit(DATA, "default ~ np.tanh(x1)", "lgd ~ I(x1 ** 2)").params)


@pytest.mark.slow
def test_results_survive_pickling_into_a_new_process(tmp_path):
    results = fit(
        DATA, "default ~ standardize(x1) + C(grade, Sum)", "lgd ~ bs(x1, df=4) + center(period)"
    )
    new = DATA.dropna().head(5)
    (tmp_path / "in").write_bytes(pickle.dumps((results, new)))
    script = (
        "import pickle; fit, new = pickle.load(open('in', 'rb')); print(*fit.predict(new, 'loss'))"
    )
    out = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=True
    ).stdout
    assert_allclose(
        [float(word) for word in out.split()], results.predict(DATA.dropna(), "loss").head(5)
    )


def test_messages_name_the_side_that_they_concern():
    data = loans()
    survivor = data.index[data["default"] == 0][0]
    data.loc[survivor, ["x1", "grade"]] = 30, "D"
    data.loc[data.index[data["default"] == 1][0], ["lgd", "grade"]] = np.nan, "D"
    results = model(data, "default ~ x1 + grade", "lgd ~ x1 + grade").fit()
    row = data.loc[[survivor]]
    with pytest.warns(pm.PDLGDWarning, match="range of the defaults on the LGD side"):
        results.predict(row.assign(grade="A"), "loss")
    with pytest.warns(pm.PDLGDWarning, match="range of the PD side"):
        results.predict(row.assign(x1=300))
    with pytest.raises(pm.PDLGDError, match="On the LGD side: 'grade' has a level"):
        results.predict(row, "loss")
    with pytest.raises(pm.PDLGDError, match="On the PD side: There is no column 'size'"):
        model(data, "default ~ size")
    with pytest.raises(
        pm.PDLGDError, match="'secured' is not a categorical term of the LGD.*grade"
    ):
        results.diagnostics().lgd_by_grade("secured")
    with pytest.raises(pm.PDLGDError, match="PD formula.* It has none: leave the term out"):
        model(loans(), "default ~ x1").fit().diagnostics().by_grade("grade")


def mentions(text):
    return [part for part in parts_of(text) if not isinstance(part, str)]


@pytest.mark.parametrize(
    ("formula", "macro", "part"),
    [
        ("default ~ offset(x1)", None, Phrase("fixed=", "pdlgd fit --fix")),
        ("default ~ nothing", pd.DataFrame({"period": [2001], "u": [1.0]}), Option("macro")),
        ("I(default / 2) ~ x1", None, Option("trials")),
    ],
)
def test_an_error_keeps_its_parts_on_its_way_up(formula, macro, part):
    with pytest.raises(pm.PDLGDError) as raised:
        model(DATA, formula, macro=macro)
    assert part in mentions(message_of(raised.value))


def test_a_files_name_does_not_cost_its_error_the_parts(tmp_path):
    (path := tmp_path / "dates.csv").write_text("day,ead\n01/02/2009,1\n03/04/2009,2\n")
    with pytest.raises(pm.PDLGDError, match=r"^dates\.csv: ") as raised:
        pm.read_table(path)
    assert Phrase("dayfirst=False", "--monthfirst") in mentions(message_of(raised.value))


def test_a_finding_about_the_sample_leaves_the_interface_to_its_remedy():
    data = changed("lgd", np.nan).assign(took=1.0 + DATA.index % 5)
    notes = model(data, workout_time="took")._sample.info.notes
    note = next(note for note in notes if "no LGD is given" in note)
    assert note.is_warning
    assert (mentions(note.finding), mentions(note.remedy)) == ([], [Option("workout_open")])
