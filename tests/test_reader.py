import gzip

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import fit, loans
from pandas.testing import assert_frame_equal

import pdlgd_models as pm

PLAIN = """year,grade,ead,default,lgd
2009,Café,1234.5,1,0.45
2009,B,20000,0,
2010,B,1500000.25,1,0.125
2011,Café,7,0,
"""
EXPECTED = pd.DataFrame(
    {
        "year": [2009, 2009, 2010, 2011],
        "grade": ["Café", "B", "B", "Café"],
        "ead": [1234.5, 20000, 1500000.25, 7],
        "default": [1, 0, 1, 0],
        "lgd": [0.45, np.nan, 0.125, np.nan],
    }
)
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, *columns, **options):
        path = tmp_path / "loans.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return pm.read_table(path, columns or None, **options)

    return read


def assert_expected(frame):
    assert_frame_equal(frame.reset_index(drop=True), EXPECTED)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        *(PLAIN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be")),
        gzip.compress(PLAIN.encode(), mtime=0),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,,,\n", ",,\n")),
        *(PLAIN.replace(",", sep) for sep in ("\t", ";", "|", " , ")),
        EUROPEAN,
        "sep=;\n" + EUROPEAN,
        EUROPEAN.replace("1234,5", "1.234,5")
        .replace("20000", "20.000")
        .replace("1500000", "1\u00a0500\u00a0000"),
        PLAIN.replace("1234.5", '"$1,234.50"').replace("20000", '"20,000"'),
        PLAIN.replace("0.45", "45%").replace("0.125", "12.5 %"),
        "Loan book\nAs of,2011-12-31\n\n" + PLAIN,
        PLAIN.replace(",1,", ",Yes,").replace(",0,", ", NO,"),
        PLAIN.replace(",1,", ",TRUE,").replace(",0,", ",FALSE,"),
        PLAIN.replace("2010,B", "2010, b ").replace("2011,Café", "2011,CAFE\u0301"),
        PLAIN.replace(",0,\n", ",0,#N/A\n"),
        PLAIN.replace("2010", "year,grade,ead,default,lgd\n2010"),
        "".join(f"{n - 1 if n else ''},{line}\n" for n, line in enumerate(PLAIN.splitlines())),
    ],
)
def test_variants_give_the_same_table(read, content):
    assert_expected(read(content))


def test_headers_match_in_any_case(read):
    assert_expected(read(PLAIN.replace("year,grade", " YEAR , Grade"), *EXPECTED))


def test_windows_code_pages(read):
    with pytest.warns(pm.PDLGDWarning, match="Windows-1252.*encoding="):
        assert_expected(read(PLAIN.encode("cp1252")))
    assert (
        read(PLAIN.replace("Café", "Łódź").encode("cp1250"), encoding="cp1250")["grade"][2]
        == "Łódź"
    )


def test_a_closing_total_is_left_out_with_a_warning(read):
    with pytest.warns(pm.PDLGDWarning, match="total or note in rows 6"):
        assert_expected(read(PLAIN + "Total,,1521241.75,2,\n\nSource: the warehouse\n"))


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        ("xlsx", lambda path: EXPECTED.to_excel(path, index=False, startrow=2, startcol=1)),
        ("parquet", lambda path: EXPECTED.set_index("year").to_parquet(path)),
        (
            "dta",
            lambda path: EXPECTED.add_prefix("v").to_stata(path, write_index=False, version=118),
        ),
        (
            "xpt",
            lambda path: pyreadstat.write_xport(
                EXPECTED.replace("Café", "Cafe"), path, file_format_version=5
            ),
        ),
    ],
)
def test_other_formats(tmp_path, suffix, write):
    write(path := tmp_path / f"loans.{suffix}")
    frame = pm.read_table(path).set_axis(EXPECTED.columns, axis=1).replace("Cafe", "Café")
    assert_frame_equal(
        frame.reset_index(drop=True), EXPECTED, check_dtype=False, atol=0, rtol=1e-14
    )
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(pm.PDLGDError, match="cannot be read"):
        pm.read_table(path)


def test_sheets(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Loans"]}).to_excel(book, sheet_name="Notes", index=False)
        EXPECTED.to_excel(book, sheet_name="Data", index=False)
    with pytest.raises(pm.PDLGDError, match="sheets Notes, Data.*sheet="):
        pm.read_table(path)
    assert_expected(pm.read_table(path, sheet="data"))
    assert_expected(pm.read_table(path, list(EXPECTED)))


@pytest.mark.parametrize(
    ("content", "message", "options", "value"),
    [
        (
            'a,x\n1,"1,234"\n2,5\n',
            r"'x' is ambiguous in row 2 \('1,234'\).*decimal=",
            {"decimal": "."},
            1234,
        ),
        ("a;x\n1;1,234\n2;5\n", "ambiguous", {"decimal": ","}, 1.234),
        ("a;x\n1;1.234\n2;5\n", "ambiguous", {"decimal": ","}, 1234),
        (
            "a,x\n1,02/03/2009\n2,05/06/2009\n",
            "day or the month first.*dayfirst=",
            {"dayfirst": True},
            pd.Timestamp("2009-03-02"),
        ),
        ("a,x\n1,7\n2,8\n3,D\n", r"'x' has a stray cell in row 4 \('D'\)", {"text": ["x"]}, "7"),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read, content, message, options, value):
    with pytest.raises(pm.PDLGDError, match=message):
        read(content)
    assert read(content, **options)["x"].iloc[0] == value
    assert list(read(content, "a")) == ["a"]


@pytest.mark.parametrize(
    "dates",
    [
        ("31/12/2009", "01/02/2010"),
        ("12/31/09", "2/1/10"),
        ("31-Dec-09", "1 February 2010"),
        ("31DEC2009", "01FEB2010"),
        ("2009-12-31 00:00:00", "2010/02/01"),
    ],
)
def test_dates(read, dates):
    assert list(read("a,x\n1,{}\n2,{}\n".format(*dates))["x"]) == [
        pd.Timestamp("2009-12-31"),
        pd.Timestamp("2010-02-01"),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("20000", "2OOOO"), r"'ead' has a stray cell in row 3 \('2OOOO'\)"),
        (PLAIN.replace("20000", "#DIV/0!"), "stray cell in row 3"),
        (PLAIN.replace("20000", '"20,5"'), "stray cell in row 3"),
        (PLAIN.replace("1234.5", "1,234.5"), "more cells than column names in row 2"),
        (PLAIN.replace("2010,B", '2010,"B'), "stray quote"),
        (PLAIN.replace("ead", "lgd"), "More than one column is called 'lgd'"),
        (PLAIN.split("\n", 1)[1], "No row names the columns"),
        (PLAIN.split("\n", 1)[0], "no rows of data"),
        ("", "is empty"),
        (bytes(range(256)) * 4, "not CSV"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_faults(read, content, message):
    with pytest.raises(pm.PDLGDError, match=message):
        read(content)


def test_misspelt_column_and_missing_file(read, tmp_path):
    with pytest.raises(
        pm.PDLGDError, match="loans.csv: There is no column 'defualt'. Did you mean 'default'"
    ):
        read(PLAIN, "year", "defualt")
    with pytest.raises(pm.PDLGDError, match="Cannot read"):
        pm.read_table(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    ("spell", "freq"),
    [
        (lambda q: f"{q.year}Q{q.quarter}", None),
        (lambda q: f"Q{q.quarter} {q.year}", None),
        (lambda q: f"{q.year}-q{q.quarter} ", None),
        (lambda q: 100 * q.year + 3 * q.quarter, None),
        (lambda q: 100 * q.year + 3 * q.quarter, "quarter"),
        (lambda q: q.end_time.strftime("%d.%m.%Y"), "quarter"),
        (lambda q: int(q.end_time.strftime("%Y%m%d")), "quarter"),
        (lambda q: q.start_time, None),
        (lambda q: (q.start_time - pd.Timestamp("1899-12-30")).days, "quarter"),
    ],
)
def test_period_spellings_keep_their_order(spell, freq):
    data = loans()
    quarters = dict(
        zip(range(2001, 2013), pd.period_range("2008Q3", periods=12, freq="Q"), strict=True)
    )
    spelt = fit(
        data.assign(period=data["period"].map(quarters).astype(object).map(spell)), freq=freq
    )
    np.testing.assert_allclose(spelt.factors, fit(data).factors, atol=1e-6)


def test_a_column_with_no_name_is_kept_or_named_in_a_warning(read, tmp_path):
    years = EXPECTED.set_index("year").rename_axis(None)
    years.to_parquet(tmp_path / "loans.parquet")
    for frame in (read(years.to_csv()), pm.read_table(tmp_path / "loans.parquet")):
        assert frame["column 1"].tolist() == EXPECTED["year"].tolist()
    noted = PLAIN.replace("year,", "year,,").replace("2009,", "2009,,").replace("2011,", "2011,,")
    with pytest.warns(pm.PDLGDWarning, match=r"left out column 2.*row 4 \('check'\)"):
        assert_expected(read(noted.replace("2010,", "2010,check,")))


@pytest.mark.parametrize("version", [114, 117])
def test_an_old_stata_file_is_read_in_its_code_page(tmp_path, version):
    towns, path = ["Łódź", "Gdańsk", "Opole"], tmp_path / "towns.dta"
    stored = [town.encode("cp1250").decode("latin-1") for town in towns]
    table = pd.DataFrame({"town": stored, "labelled": pd.Categorical(stored)})
    table.to_stata(path, version=version, write_index=False)
    assert pm.read_table(path, encoding="cp1250").to_dict("list") == dict.fromkeys(table, towns)
    with pytest.warns(pm.PDLGDWarning, match="Windows-1252.*encoding="):
        pm.read_table(path)


def test_dayfirst_reaches_a_parquet_files_categories(tmp_path):
    pd.DataFrame({"day": pd.Categorical(["01/02/2009"])}).to_parquet(tmp_path / "days.parquet")
    assert pm.read_table(tmp_path / "days.parquet", dayfirst=True)["day"].item().month == 2
