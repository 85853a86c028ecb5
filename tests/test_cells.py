"""No cell changes meaning, in any format or layout."""

import bz2
import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter
import xlwt
from helpers import fit, loans
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pdlgd_models as pm
from pdlgd_models.files.cells import CellReader, number_in

DATA = loans()


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return pm.read_table(tmp_path / name, **options)

    return read


def workbook(rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("x", ["0012", "12", "012"]),
        ("x", ["0012", "0013", "4500"]),
        ("x", ["0012", "0013", "A014"]),
        ("x", ["0012", "12", "n.v."]),
        ("grade", ["+1", "1", "-1"]),
        ("sector code", ["1E1", "10", "20"]),
        ("branch", ["01", "02", "10"]),
        ("x", ["12345E105", "123450E104", "123456789"]),
        ("x", ["9007199254740992", "9007199254740993", "7"]),
        ("x", ["-9007199254740992", "-9007199254740993", "7"]),
        ("LoanID", ["a0Bx", "a0bX", "A0BX"]),
        ("x", ["Y", "N", "T", "0"]),
        ("x", ["F", "N"]),
        ("x", ["1", "2+", "2", "2-", "3"]),
        ("x", ["1", "2", "2-"]),
        ("grade", ["1.1", "1.2", "1.10"]),
        ("x", ["2009.1", "2009.2", "2009.10"]),
        ("x", ["ND", "None"]),
    ],
)
def test_identifiers_grades_and_codes_stay_labels(read, name, cells):
    rows = [["n", name], *enumerate(cells)]
    assert read("".join(f"{n},{cell}\n" for n, cell in rows))[name].tolist() == cells
    assert read(workbook(rows), "table.xlsx")[name].tolist() == cells
    assert read(pd.DataFrame({name: cells}).to_parquet(), "t.parquet")[name].tolist() == cells


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["01", "02", "12"], [1, 2, 12]),
        ([f"{n % 40:06d}" for n in range(80)], [n % 40 for n in range(80)]),
        (["1e5", "2.5E+20", "25e3"], [1e5, 2.5e20, 25e3]),
        (["Yes", "N", "y", "No"], [1, 0, 1, 0]),
        (["120-", "15", "7"], [-120, 15, 7]),
    ],
)
def test_numbers_and_flags_stay_numbers(read, cells, numbers):
    assert read("n,x\n" + "".join(f"1,{cell}\n" for cell in cells))["x"].tolist() == numbers


def test_long_integers_with_gaps_stay_distinct_in_parquet(read):
    import pyarrow.parquet

    table = pyarrow.table({"x": [2**60, 2**60 + 1, None], "small": [1, None, 3]})
    pyarrow.parquet.write_table(table, buffer := io.BytesIO())
    frame = read(buffer.getvalue(), "t.parquet")
    assert (frame["x"].nunique(), frame["small"].sum()) == (2, 4)


def test_a_nested_parquet_column_that_is_not_asked_for_does_not_matter(read):
    table = pd.DataFrame(
        {"name": ["A", "B", "Total"], "ead": [5, 6, 11], "tags": [["x"], [], None]}
    )
    assert len(read(table.head(2).to_parquet(), "t.parquet", columns=["ead"])) == 2
    with pytest.warns(pm.PDLGDWarning, match="left out a total"):
        assert len(read(table.to_parquet(), "t.parquet", columns=["ead"])) == 2


def test_identifiers_that_a_spreadsheet_rounded_are_warned_of(read):
    with pytest.warns(pm.PDLGDWarning, match="a spreadsheet rounded"):
        read("loan_id,ead\n1.23457E+17,1.5E+10\n1.23457E+17,2\n")


def test_grades_that_differ_in_case_are_not_merged_silently(read):
    content = "n,grade\n" + "1,AA\n1,Aa\n" * 6
    with pytest.warns(pm.PDLGDWarning, match="read 'Aa' as 'AA'.*text="):
        assert read(content)["grade"].nunique() == 1
    assert read(content, text=["grade"])["grade"].nunique() == 2


def old_workbook(cell):
    sheet = (book := xlwt.Workbook()).add_sheet("Loans")
    for row, cells in enumerate([["year", "lgd"], [2001, 0.4], [2002, cell], [2003, 0.6]]):
        sheet.write(row, 0, cells[0])
        if str(cells[1]).startswith("#"):
            sheet.row(row).set_cell_error(1, cells[1])
        else:
            sheet.write(row, 1, cells[1])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def with_formulas(*stored):
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["year", 2001, 2002, 2003])
        sheet.write_column(0, 1, ["lgd", 0.4])
        for row, value in enumerate(stored, start=2):
            sheet.write_formula(row, 1, "=B2/2", None, value)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "cell"),
    [
        (workbook([["year", "lgd"], [2001, 0.4], [2002, "#DIV/0!"], [2003, "#REF!"]]), "#DIV/0!"),
        (workbook([["year", "grade"], [2001, "A"], [2002, "#REF!"], [2003, "B"]]), "#REF!"),
        (workbook([["year", "lgd"], [2001, 0.4], [2002, "=B2/2"]]), "#FORMULA WITH NO STORED"),
        (with_formulas(0, 0), "#FORMULA WITH NO STORED"),
        (with_formulas("#VALUE!", 0.2), "#VALUE!"),
        (old_workbook("#DIV/0!"), "#DIV/0!"),
        (b"year,grade\n2001,A\n2002,#NAME?\n", r"#NAME\?"),
    ],
    ids=range(7),
)
def test_a_spreadsheets_errors_are_errors(read, content, cell):
    with pytest.raises(pm.PDLGDError, match=rf"in rows? 3 \('{cell}.*Open the workbook"):
        read(content)
    assert read(content, columns=["year"])["year"].iloc[1] == 2002


def test_stored_results_are_read_and_na_is_missing(read):
    assert_allclose(read(with_formulas(0, 0.2))["lgd"], [0.4, 0, 0.2])
    assert_allclose(read(with_formulas("#N/A", 0.2))["lgd"], [0.4, np.nan, 0.2])
    assert_allclose(read(old_workbook(0.5))["lgd"], [0.4, 0.5, 0.6])


def test_statas_value_labels(tmp_path):
    table = DATA[["period", "lgd"]].assign(
        bad=DATA["default"],
        age=DATA.index % 29 + 1,
        grade=DATA["grade"].map({"A": 3, "B": 2, "C": 1}),
        owner=DATA.index % 2 + 1,
    )
    labels = {
        "bad": {0: "performing", 1: "defaulted"},
        "age": {29: "29 or more"},
        "grade": {1: "C", 2: "B", 3: "A"},
        "owner": {1: "Yes", 2: "No"},
    }
    table.to_stata(path := tmp_path / "loans.dta", write_index=False, value_labels=labels)
    frame = pm.read_table(path)
    assert frame["grade"].tolist() == DATA["grade"].tolist()
    assert frame["owner"].tolist() == (2 - table["owner"]).tolist()
    assert_allclose(*(fit(rows, "bad ~ age", "lgd ~ 1").params for rows in (frame, table)))
    assert set(pm.read_table(path, text=["bad"])["bad"]) == {"performing", "defaulted"}


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("t.sas7bdat", pyreadstat.write_sas7bdat),
        ("t.xpt", lambda *args, **kw: pyreadstat.write_xport(*args, file_format_version=8, **kw)),
    ],
)
def test_sas_files_with_long_names_and_dates(tmp_path, name, write):
    days = [14_610, 18_000, np.nan]
    table = pd.DataFrame(
        {
            "observation_date": days,
            "month": days,
            "stamp": np.multiply(days, 86_400) + 3600,
            "plain": days,
            "loan": ["0012", "12", "Zürich"],
            "lgd": [0, 0.45, np.nan],
        }
    )
    formats = {"observation_date": "DATE9.", "month": "MONYY7.", "stamp": "DATETIME20."}
    write(table, str(tmp_path / name), variable_format=formats)
    frame = pm.read_table(tmp_path / name).reset_index(drop=True)
    dates = [pd.Timestamp("2000-01-01"), pd.Timestamp("2009-04-13"), pd.NaT]
    assert frame["observation_date"].tolist() == frame["month"].tolist() == dates
    assert frame["stamp"][1] == datetime.datetime(2009, 4, 13, 1)
    kept = ["plain", "loan", "lgd"]
    assert_frame_equal(frame[kept], table[kept], check_dtype=False, rtol=1e-14, atol=0)


BOOK = [("A", "retail", 100), ("B", "retail", 250), ("C", "retail", 75)]
MORE = [("Total Petroleum", "firms", 400), ("E", "firms", 30), ("F", "firms", 20)]


@pytest.mark.parametrize(
    "rows",
    [
        *(
            [*BOOK, *MORE, (label, "", 875)]
            for label in ("Total exposure", "Portfolio total", "", "Итого")
        ),
        [("Total", "", 875), *BOOK, *MORE],
        [*BOOK, ("Subtotal", "retail", 425), *MORE, ("Subtotal", "firms", 450), ("Total", "", 875)],
        [*BOOK, ("", "retail Total", 425), *MORE, ("", "firms Total", 450), ("", "", 875)],
        [("All retail", "retail", 425), *BOOK, ("All firms", "firms", 450), *MORE],
        [*BOOK, *MORE, ("Total of the top five", "", 855)],
    ],
)
def test_totals_are_not_obligors(read, rows):
    table = pd.DataFrame(rows, columns=["name", "segment", "ead"])
    typed = [table.to_parquet()] * ("total" in str(rows).lower().replace("total pet", ""))
    for content in (table.to_csv(index=False), workbook([list(table), *rows]), *typed):
        with pytest.warns(pm.PDLGDWarning, match="left out a total"):
            assert list(read(content).itertuples(index=False)) == BOOK + MORE


def test_a_firm_called_total_stays_and_a_total_in_a_frame_is_warned_of(read):
    rows = [*BOOK, *MORE]
    assert len(read(pd.DataFrame(rows).add_prefix("c").to_csv(index=False))) == 6
    with pytest.warns(pm.PDLGDWarning, match=r"kept row 3 \('Total'\)"):
        assert len(read("name,ead\nA,5\nTotal,70\nB,6\n")) == 3
    with pytest.warns(pm.PDLGDWarning, match="sum of all the other exposures in row 6"):
        pm.downturn_table(fit(DATA), DATA.head(7), ead=[row[2] for row in rows] + [875])


def test_rows_that_add_up_by_chance_stay(read):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {
            "officer": rng.choice(["", "north", "south"], 3000),
            "outcome": rng.choice(["total loss", "cured", "sold"], 3000),
            "dpd": rng.choice([0, 30, 60, 90], 3000),
        }
    )
    assert len(read(table.to_csv(index=False))) == 3000
    counts = "year,defaults\n" + "".join(
        f"{2001 + n},{d}\n" for n, d in enumerate([1, 2, 0, 1, 1, 5])
    )
    assert len(read(counts)) == 6


def test_cells_merged_down_fill_their_rows(read):
    counts = DATA.groupby(["period", "grade"])["default"].agg(["sum", "size"])
    counts.to_excel(buffer := io.BytesIO())
    assert_frame_equal(read(buffer.getvalue()).reset_index(drop=True), counts.reset_index())
    shared = workbook([["Loan book"], ["loan", "ead"], ["A", 100], ["B", None]], ["A1:B1", "B3:B4"])
    with pytest.warns(pm.PDLGDWarning, match="merged cell in 'ead' gets its whole value"):
        assert read(shared)["ead"].tolist() == [100, 100]


def test_a_header_of_two_rows(read):
    head = [["Year", "Default", None, "Loss", None], [None, "count", "rate", "amount", "rate"]]
    rows = [*head, *([year, 100, 0.01, 50, 0.005] for year in (2001, 2002))]
    text = "".join(",".join(str(cell or "") for cell in row) + "\n" for row in rows)
    for content in (
        text,
        workbook(rows, ["A1:A2", "B1:C1", "D1:E1"]),
        workbook([["Title"], *rows]),
    ):
        frame = read(content)
        assert list(frame) == ["Year", "count", "Default rate", "amount", "Loss rate"]
        assert frame["Year"].tolist() == [2001, 2002]
        assert read(content, columns=["Year", "Loss amount"])["Loss amount"].tolist() == [50, 50]
    with pytest.raises(pm.PDLGDError, match="second line of the header"):
        read("year,ead\n,EUR\n2001,5\n2002,6\n")


@pytest.mark.parametrize("closing", [2, 7])
def test_a_stray_quote_is_named(read, closing):
    names = [f"firm {n}" for n in range(10)]
    names[1], names[closing] = '"Best pipes', 'Tubes 12"'
    with pytest.raises(pm.PDLGDError, match=f"stray quote in line 3.*line {closing + 2}"):
        read("year,name,bad\n" + "".join(f"2001,{name},0\n" for name in names))


def test_a_quoted_cell_may_span_lines(read):
    assert len(read('year,address,bad\n2001,"1 High St, Flat 2,\nLeeds",0\n2002,12" pipe,1\n')) == 2


def archive(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return buffer.getvalue()


def test_packed_files(read):
    text, table = "year,bad\n2001,0\n2002,1\n", pd.DataFrame({"year": [2001, 2002], "bad": [0, 1]})
    extras = {"README.txt": "About", "__MACOSX/._loans.csv": "\0"}
    for content in (
        archive(**{"data/loans.csv": text}, **extras),
        archive(**{"loans.parquet": table.to_parquet()}),
        archive(**{"loans.xlsx": workbook([list(table), *table.to_numpy().tolist()])}),
        bz2.compress(text.encode()),
    ):
        assert read(content, "loans.zip").to_dict("list") == table.to_dict("list")
    two = archive(**{"a.csv": "x,y\n1,2\n", "b.csv": text})
    assert len(read(two, "two.zip", sheet="b.csv")) == 2
    for content, message in (
        (two, "files a.csv, b.csv.*sheet="),
        (two[:70], "cut short"),
        (b"7z\xbc\xaf'", "7-Zip"),
    ):
        with pytest.raises(pm.PDLGDError, match=message):
            read(content, "loans.zip")


def test_a_file_with_no_header(read):
    content, names = (
        "L1|B|CA|sold|2001\nL2|A|NY|kept|2002\n",
        ["loan", "grade", "state", "end", "year"],
    )
    with pytest.raises(pm.PDLGDError, match="No row names the columns.*names="):
        read(content)
    assert read(content, names=names)["year"].to_dict() == {1: 2001, 2: 2002}
    assert len(read("|".join(names) + "\n" + content, names=names)) == 2
    assert list(read("grade,Mar-09,Jun-09\nA,1,2\nB,3,4\n")) == ["grade", "Mar-09", "Jun-09"]
    with pytest.raises(pm.PDLGDError, match="the file's 5 columns"):
        read(content, names=names[:4])


def parsed(cells, name="x", decimal=None):
    values = pd.Series(cells, dtype=object, name=name)
    return CellReader(values.to_frame(), ";", decimal, None).read(values)


@pytest.mark.slow
@settings(max_examples=200)
@given(
    st.lists(
        st.from_regex(r"0{0,2}[1-9][0-9]{0,19}(E[0-9]{3})?", fullmatch=True), min_size=1, max_size=6
    )
)
def test_distinct_identifiers_stay_distinct(cells):
    assert parsed(cells).nunique() == len(set(cells))


@settings(max_examples=200)
@given(
    st.integers(-(10**12), 10**12),
    st.sampled_from([",.", ".,", " ,", "'."]),
    st.sampled_from(["{}", "€ {}", "{} USD"]),
)
def test_any_amount_is_read_back(cents, marks, form):
    text = form.format(f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks)))
    assert parsed([text]).item() == number_in(text, marks[1]) == cents / 100


@settings(max_examples=300)
@given(
    st.lists(
        st.text("0123456789.,-+eE%()/ :#'=aNYT\u00b2\u0663", max_size=11), min_size=1, max_size=4
    )
)
@pytest.mark.filterwarnings("ignore::pdlgd_models.PDLGDWarning")
def test_any_cells_give_a_column_or_our_error(cells):
    try:
        values = parsed(cells)
    except pm.PDLGDError:
        return
    assert len(values) == len(cells)
    for cell, value in zip(cells, values, strict=True):
        assert not (pd.isna(value) and any(char.isdecimal() for char in cell))
