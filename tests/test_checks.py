"""Each check fires on its fault and names it, and none fires on right or real data."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, loans, model

import pdlgd_models as pm
from pdlgd_models.data import checks
from pdlgd_models.data.macro.table import read_macro_table

DATA = loans(periods=20, obligors=400, pd=0.05, w=0.15, b1=0.2)
EARLY, FAILED = DATA["period"] <= 2006, DATA["default"] == 1
_rng = np.random.default_rng(2)
DICE = _rng.random(len(DATA))
MONTHS = pd.period_range("1998-01", "2020-12", freq="M")
MACRO = pd.DataFrame({"jobless": 6 + np.sin(np.arange(276) / 20) + _rng.random(276) / 5}, MONTHS)


def warnings_of(built):
    return [note for note in built.describe().notes if note.is_warning]


def only_warning(built, pattern):
    found = [note for note in warnings_of(built) if not note.startswith("Dropped")]
    assert len(found) == 1, found
    assert re.search(pattern, found[0]), found[0]
    assert not re.search(r"(?i)drop (the|those) rows", found[0])


def histories(count=800, lingers=0):
    """Simulated loans of up to eight years. `ever` is how each ended, and `state` stays on."""
    rng, rows = np.random.default_rng(3), []
    for loan in range(count):
        start, life = rng.integers(2000, 2012), rng.integers(1, 9)
        fails = rng.random() < 0.25
        for age in range(life + lingers * fails):
            rows.append(
                (loan, start + age, fails and age == life - 1, fails, fails and age >= life - 1)
            )
    table = pd.DataFrame(rows, columns=["loan", "period", "default", "ever", "state"]).astype(int)
    return table[table["period"] < 2013]


def probit(data, response="default", **options):
    return pm.FactorProbit.from_formula(f"{response} ~ 1", data, time="period", **options)


def test_the_manual_lists_every_check():
    groups = [group for name, group in vars(checks).items() if name.startswith("OF_")]
    listed = re.findall(r"^\| `(\w+)` \| (.*) \|$", (ROOT / "docs/checks.md").read_text(), re.M)
    assert dict(listed) == {
        check.__name__: " ".join(check.__doc__.partition("\n\n")[0].split())
        for group in groups
        for check in group
    }


@pytest.mark.parametrize(
    ("data", "pattern"),
    [
        (DATA.assign(default=DATA["default"].mask(EARLY, 0)), "no default in 2001 to 2006.*start"),
        (DATA.assign(default=DATA["default"].mask(DATA["period"] > 2018, 0)), "in 2019 to 2020"),
        (DATA[FAILED | ~EARLY], "100% in 2001 to 2006.*only the defaults"),
        (DATA[FAILED | ~EARLY | (DICE < 0.02)], "default rate of .* in 2001 to 2006.*sampling"),
        (DATA.assign(lgd=DATA["lgd"].mask(EARLY, 0)), "'lgd' is 0 in all .* of 2001 to 2006"),
        (DATA.assign(lgd=DATA["lgd"].mask(EARLY, 0.45)), "'lgd' is 0.45 in all"),
        (DATA.assign(lgd=DATA["lgd"].mask(EARLY, DATA["lgd"] / 100)), "mean LGD of 0.*% in 2001"),
        (DATA.assign(period=DATA["period"].mask(DICE < 0.01, 1900)), "'period' is 1900-01-01 in"),
        (DATA.assign(x1=DATA["x1"].mask(FAILED & (DICE < 0.7))), "Most defaults.*'x1'.*Fill 'x1'"),
        (DATA.assign(x1=DATA["x1"].mask(FAILED & (DICE < 0.25))), "'x1' hold .*too low"),
        (DATA.assign(x1=DATA["x1"].mask(~FAILED & (DICE < 0.4))), "hold 0 defaults.*too high"),
    ],
)
def test_a_fault_in_the_periods_or_the_gaps_is_named(data, pattern):
    only_warning(model(data, "default ~ x1", "lgd ~ 1"), pattern)


def test_gaps_that_follow_only_the_period_are_no_fault():
    calm = DATA.groupby("period")["default"].transform("mean") < DATA["default"].mean()
    built = model(DATA.assign(x1=DATA["x1"].mask(calm & (DICE < 0.9))))
    assert [note[:7] for note in warnings_of(built)] == ["Dropped"]


@pytest.mark.parametrize(("lost", "who"), [(FAILED, "default"), (~FAILED, "survivor")])
def test_a_gap_in_every_default_or_survivor_is_named_as_the_cause(lost, who):
    with pytest.raises(pm.PDLGDError, match=f"Every {who} has a missing value: x1"):
        model(DATA.assign(x1=DATA["x1"].mask(lost)))


@pytest.mark.parametrize("name", ["loan", "x7"])
def test_a_flag_that_is_repeated_is_found_by_any_identifier(name):
    table = histories(lingers=2).rename(columns={"loan": name}).sample(frac=1, random_state=1)
    count = table.loc[table["ever"] == 1, name].nunique()
    only_warning(
        probit(table, "ever"), f"'ever' marks {table['ever'].sum():,} defaults of only {count}"
    )
    only_warning(probit(table, "state"), f"'state' marks.*'{name}'.*obligor=")
    assert warnings_of(probit(table)) == []
    merging = {"obligor": name, "freq": "year"}
    assert warnings_of(probit(table, "state", **merging)) == []
    only_warning(probit(table, "ever", **merging), "'ever' is 1 from the very first row")


def test_defaults_that_are_listed_twice():
    table = histories()
    doubled = pd.concat([table, table[table["default"] == 1].head(40)])
    only_warning(probit(doubled), f"40 of the {doubled['default'].sum()} rows of defaults repeat")
    assert warnings_of(probit(pd.concat([table, table[table["loan"] % 3 == 0]]))) == []
    ranked = DATA.sort_values(["period", "default"], ascending=[True, False])
    assert warnings_of(probit(ranked.assign(no=ranked.groupby("period").cumcount()))) == []


def test_a_window_on_a_column_of_the_rows_is_warned_of():
    rows = DATA.join(MACRO.groupby(MONTHS.year).mean(), on="period")
    only_warning(
        model(rows, "default ~ jobless.ewm(span=4).mean()"), "reads the rows above.*macro="
    )


def test_skipped_periods_are_counted_unless_the_rows_are_a_weighted_sample():
    table = histories()
    sparse = table[(table["default"] == 1) | (np.random.default_rng(1).random(len(table)) < 0.5)]
    spans = sparse.groupby("loan")["period"].agg(lambda own: own.max() - own.min() + 1)
    share = f"{1 - len(sparse) / spans.sum():.0%} of the periods have no row"
    only_warning(probit(sparse), share)
    only_warning(probit(sparse, obligor="loan", freq="year"), share)
    assert warnings_of(probit(sparse.assign(copies=2 - sparse["default"]), weights="copies")) == []
    amounts = DATA.assign(loan=np.random.default_rng(1).integers(0, 3000, len(DATA)))
    assert warnings_of(probit(amounts)) == []


def test_a_large_table_gets_the_same_findings_from_few_of_its_rows():
    table = histories()
    large = pd.concat([table.assign(loan=table["loan"] + 1000 * n) for n in range(90)])
    assert warnings_of(probit(large)) == []
    only_warning(probit(large, "ever"), f"marks {90 * table['ever'].sum():,} defaults")
    kept = (large["default"] == 1) | (np.random.default_rng(1).random(len(large)) < 0.7)
    only_warning(probit(large[kept]), "Loans skip periods")


@pytest.mark.parametrize("copies", [1, 90])
def test_a_table_is_described_whole_if_its_defaults_have_no_identifier(copies):
    table = histories()
    table = pd.concat([table.assign(loan=table["loan"] + 1000 * n) for n in range(copies)])
    unnamed = table.assign(loan=table["loan"].where(table["default"] == 0))
    pd.testing.assert_frame_equal(probit(unnamed).describe().frame, probit(table).describe().frame)


def test_weights_and_trials_that_are_money():
    size = np.random.default_rng(1).lognormal(0, 0.8, len(DATA))
    only_warning(model(DATA.assign(v=80_000 * size), weights="v"), "'v' look like money.*ead=")
    only_warning(model(DATA.assign(balance=size), weights="balance"), "'balance' look like money")
    assert warnings_of(model(DATA.assign(v=np.where(FAILED, 1, 50 * size)), weights="v")) == []
    cells = DATA.groupby(["period", "grade", "default"]).size().mul(9).reset_index(name="n")
    assert warnings_of(probit(cells, weights="n")) == []
    counts = DATA.groupby("period")["default"].agg(default="sum", n="size").mul(10**7)
    only_warning(probit(counts.reset_index(), trials="n"), "'n' looks like money")


def changed(row, value):
    table = MACRO.copy()
    table.iloc[row, 0] = value
    return table


def dated(**columns):
    quarters = MACRO.groupby(MONTHS.asfreq("Q")).mean()
    return quarters.assign(**{k: f(quarters.index) for k, f in columns.items()}).reset_index(
        drop=True
    )


def published(quarters):
    return (quarters + 1).start_time + pd.Timedelta(days=27)


@pytest.mark.parametrize(
    ("term", "macro", "pattern"),
    [
        ("jobless", changed(90, -999), "'jobless' is -999 in 2005-07.*code for unknown"),
        ("lag(jobless, 1)", changed(90, 0), "'jobless' is 0 in 2005-07"),
        ("jobless", changed(90, 650), "'jobless' is 650 in 2005-07.*decimal mark"),
        ("jobless", changed(slice(100, None), MACRO["jobless"][100:] / 100), "change of unit"),
        ("jobless", changed([90, 120], [650, 580]), "'jobless' is 650, 580 in 2005-07, 2008-01"),
        ("jobless", changed(slice(99, 150), MACRO["jobless"][99:150] / 100), "2006-04.*of unit"),
        ("jobless", dated(released=published), "come from 'released'.*publication"),
        ("jobless", dated(date=published), "come from 'date'.*publication"),
        (
            "jobless",
            dated(quarter=lambda q: q + 1, date=lambda q: q.start_time),
            "'date', but 'quarter' disagrees",
        ),
        ("growth(jobless - 6.01, 1)", MACRO, "growth of 'jobless - 6.01', which is -0"),
        ("I(jobless - 6.01).pct_change()", MACRO, "Growth through zero"),
    ],
)
def test_a_fault_in_the_macro_table_is_named(term, macro, pattern):
    only_warning(model(DATA, f"default ~ {term}", macro=macro), pattern)


def test_growth_is_judged_only_where_the_fit_reads_it():
    macro = MACRO.groupby(MONTHS.year).mean()
    macro.loc[1998] = -1.3
    assert warnings_of(model(DATA, "default ~ growth(jobless, 2)", macro=macro)) == []
    only_warning(model(DATA, "default ~ lag(growth(jobless, 2))", macro=macro), "-1.3 in 1998")
    macro.loc[2005] = 0
    with pytest.raises(pm.PDLGDError, match="growth of 'jobless', which is 0 in 2005"):
        model(DATA, "default ~ growth(jobless)", macro=macro)


def test_the_fit_raises_what_the_description_shows():
    built = model(DATA.assign(lgd=DATA["lgd"].mask(EARLY, 0.45)))
    with pytest.warns(pm.PDLGDWarning) as caught:
        built.fit()
    assert set(warnings_of(built)) <= {str(one.message) for one in caught}


def test_right_models_seldom_draw_a_warning():
    truth = pm.simulation.PanelTruth(25, 400, pd=0.02, w=0.4, phi_f=0.85, phi_g=0.8)
    assert sum(bool(warnings_of(truth.simulate_model(seed))) for seed in range(40)) <= 1


@pytest.mark.filterwarnings("ignore:Of .* loans and")
def test_the_bundled_data_draw_no_warning(bond_model):
    dates = {"start": "opened", "end": "closed", "default": "defaulted", "until": "2023-12-31"}
    panel = pm.panel_from_loans(pm.datasets.load_mortgage_tape(), **dates, freq="quarter")
    formulas = pm.datasets.MORTGAGE_PD_FORMULA, pm.datasets.MORTGAGE_LGD_FORMULA
    mortgages = model(panel, *formulas, macro=pm.datasets.load_macro_history())
    assert warnings_of(mortgages) == warnings_of(bond_model) == []


@pytest.mark.filterwarnings("ignore:Of .* loans and")
def test_real_data_draw_only_the_warning_that_they_deserve(real_data, fdic):
    assert warnings_of(pm.JointPDLGD.from_formula(**fdic)) == []
    for name, time in [("panel_1993_2015", "year"), ("quarters_by_state_2009_2015", "quarter")]:
        banks = pd.read_csv(real_data / f"fdic/bank_{name}.csv.gz")
        found = warnings_of(model(banks, "default ~ tier1_ratio", "lgd ~ 1", time=time))
        assert [note[:7] for note in found] == ["Dropped"]
    tape = pd.read_csv(real_data / "sba/loans_504.csv")
    dates = {"start": "ApprovalDate", "end": "EndDate", "default": "ChargeOffDate"}
    tape["lgd"] = (tape["GrossChargeOffAmount"] / tape["GrossApproval"]).clip(upper=1)
    pm.panel_from_loans(tape, **dates, freq="month", by=[])
    panel = pm.panel_from_loans(tape, **dates)
    # The agency recorded every loss before May 2005 as 0.
    only_warning(model(panel, "default ~ 1", "lgd ~ 1"), "0 in all 272 LGDs of 1992 to 2004")
    for path in (real_data / "scenarios").iterdir():
        table = pm.read_scenario(path)
        read = read_macro_table(table, list(table), "period", 3)
        assert checks.macro_findings(read) == []
