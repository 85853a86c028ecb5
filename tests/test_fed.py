import io
import os
import threading
import time
import warnings
import zipfile
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pdlgd_models as pm
from pdlgd_models.datasets import download, fetch_fed, read_fed
from pdlgd_models.datasets.fed_series import fred_ids

# Invented values in the Board's layout.
BOARD = """"Series Description","Delinquency rate","Charge-off rate","Unadjusted"
"Unit:","Percentage","Percentage","Percentage"
"Multiplier:","1","1","1"
"Time Period","STFBQDB%STFBAILB_XEOP_MA.Q","STFBQCB%STFBAILB_MA.Q","STFBQCB%STFBAILB_MA_N.Q"
2001Q1,2.50,ND,9
2001Q2,3.00,1.25,9
2001Q3,3.50,-0.05,9
2001Q4,4.00,1.00,9
"""
FRED = """DATE,DRBLACBS,CORBLACBS
2001-01-01,2.50,.
2001-04-01,3.00,1.25
2001-07-01,3.50,-0.05
2001-10-01,4.00,1.00
"""


@pytest.fixture
def read(tmp_path):
    def read(*contents, **options):
        for place, content in enumerate(contents):
            (tmp_path / f"{place}.csv").write_bytes(
                content.encode() if isinstance(content, str) else content
            )
        return read_fed(*(tmp_path / f"{place}.csv" for place in range(len(contents))), **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        BOARD,
        BOARD.encode("utf-16"),
        BOARD.replace(",", ";").replace(".5", ",5").replace(".0", ",0").replace(".2", ",2"),
        FRED,
        FRED.replace("DATE", "My download\n\n Observation_Date ")
        .replace("\n2", "\r\n\r\n2")
        .lower(),
        FRED.replace("50,", "50%,"),
        FRED.replace("2001-01-01", "1/1/01")
        .replace("2001-04-01", "4/1/01")
        .replace("2001-07-01", "7/1/01")
        .replace("2001-10-01", "10/1/01"),
    ],
)
def test_layouts_give_the_same_fractions(read, content):
    rates = read(content)["c_and_i"]
    assert list(rates.index.astype(str)) == ["2001Q1", "2001Q2", "2001Q3", "2001Q4"]
    np.testing.assert_allclose(
        rates, [[0.025, np.nan], [0.03, 0.0125], [0.035, -0.0005], [0.04, 0.01]]
    )
    assert read(content, annualized=False).iloc[1].tolist() == [0.03, 0.0125 / 4]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ([FRED.replace("3.00", "3.O0")], r"'DRBLACBS' is not a number in row 3"),
        ([FRED.replace("04-01", "02-01")], "repeats a quarter"),
        (
            [FRED.replace("DRBLACBS", "DRBLACBS_PCH").replace("CORBLACBS", "GDP")],
            "Neither.*DRBLACBS_PCH.*GDP",
        ),
        ([FRED, FRED.replace("ACB", "T100")], "several groups of banks.*banks="),
        (["<html>Service unavailable</html>"], "not a Federal Reserve file"),
    ],
)
def test_faults(read, contents, message):
    with pytest.raises(pm.PDLGDError, match=message):
        read(*contents)


def test_mixed_banks_and_vintages_warn(read):
    with pytest.warns(pm.PDLGDWarning, match="different groups of banks"):
        read(FRED.replace("DRBLACBS", "DRBLT100S"))
    with pytest.warns(pm.PDLGDWarning, match="disagrees"):
        assert read(FRED, FRED.replace("3.00", "3.10")).iloc[1, 0] == 0.03


def test_dollars_are_known_by_their_header(real_data, tmp_path):
    names = {"chargeoffs_usd_top100": "rates", "avg_loans_usd_top100": "delinquency"}
    for name, misleading in names.items():
        (tmp_path / misleading).write_bytes((real_data / f"fed/{name}.csv").read_bytes())
    charged, loans = (
        pd.read_csv(tmp_path / name, skiprows=5, index_col=0) for name in names.values()
    )
    expected = (
        4
        * charged.loc["2009Q4", "STFBQCB_XS1A2_MA_N.Q"]
        / loans.loc["2009Q4", "STFBAILB_XQA_XS1A2_MA_N.Q"]
    )
    assert read_fed(*tmp_path.iterdir()).loc["2009Q4", ("c_and_i", "loss_rate")] == pytest.approx(
        expected
    )
    with pytest.raises(pm.PDLGDError, match="no loans to divide by"):
        read_fed(tmp_path / "rates")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "column", "banks"),
    [
        ("CORSFRMACBS.xls", ("residential", "loss_rate"), "all"),
        ("DRSFRMACBS.xls", ("residential", "default_rate"), "all"),
        ("DRCCLACBS.csv", ("credit_cards", "default_rate"), "all"),
        ("DRCCLACBS_ddmmyyyy.csv", ("credit_cards", "default_rate"), "all"),
        ("CORCCT100S.csv", ("credit_cards", "loss_rate"), "top100"),
    ],
)
def test_fred_files_agree_with_the_boards(real_data, name, column, banks):
    board = read_fed(*real_data.glob("fed/*.csv"), banks=banks)[column]
    fred = read_fed(real_data / "fred" / name)[column]
    gap = (fred - board).dropna().abs()
    assert len(gap) > 30
    assert gap.median() < (
        0.0003 if banks == "all" else 0.003
    )  # vintages differ; top-100 is unadjusted
    assert fred.corr(board) > max(fred.shift(lag).corr(board) for lag in (-1, 1))


def test_annual_and_foreign_series(real_data):
    annual = read_fed(real_data / "fred/multi_series_annual.csv")
    assert annual.loc["1985", ("total", "default_rate")] == pytest.approx(0.048)
    with pytest.raises(pm.PDLGDError, match="Neither charge-off nor delinquency series: FEDFUNDS"):
        read_fed(real_data / "fred/FEDFUNDS.csv")
    with pytest.warns(pm.PDLGDWarning, match="FEDFUNDS"):
        read_fed(real_data / "fred/FEDFUNDS.csv", real_data / "fred/DRCCLACBS.csv")
    with pytest.raises(pm.PDLGDError, match="annual and quarterly"):
        read_fed(real_data / "fred/multi_series_annual.csv", real_data / "fred/CORSFRMACBS.xls")


@pytest.fixture
def server(monkeypatch, tmp_path):
    """A loopback stand-in for FRED. `script` lists the faults that its next replies have."""
    monkeypatch.setattr(download, "_FIRST_PAUSE", 0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    released = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.split("?id=")[1]
            fault = site.script.pop(0) if site.script else None
            site.requests.append(name)
            agent = self.headers["User-Agent"]
            if isinstance(fault, tuple):
                self.send_response(429)
                self.send_header("Retry-After", fault[0])
                self.end_headers()
                return
            if fault == "stall" or (site.ignores and agent.startswith(site.ignores)):
                released.wait(5)
                return
            if isinstance(fault, int):
                self.send_error(fault)
                return
            body = b"<html>Sign in</html>" if fault == "page" else site.files[name]
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:-9] if fault == "cut" else body)

        def log_message(self, *_):
            pass

    site = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    site.script, site.requests, site.cache = [], [], tmp_path / "cache"
    site.ignores = None
    site.files = {
        name: f"observation_date,{name}\n2001-01-01,2.5\n2001-04-01,1.5\n".encode()
        for name in fred_ids("c_and_i", "all")
    }
    address = f"http://127.0.0.1:{site.server_port}/fredgraph.csv"
    site.fetch = lambda category="c_and_i", **options: fetch_fed(
        category, cache_dir=site.cache, url=address, **options
    )
    threading.Thread(target=site.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True).start()
    yield site
    released.set()
    site.shutdown()
    site.server_close()


def test_fetch_gives_the_frame_of_the_real_files(server, real_data):
    files = {name: real_data / f"fred/{name}.xls" for name in ("DRSFRMACBS", "CORSFRMACBS")}
    server.files = {name: path.read_bytes() for name, path in files.items()}
    assert_frame_equal(server.fetch("residential"), read_fed(*files.values()))


def test_fetch_retries_and_then_uses_its_cache(server):
    server.script = [503, "cut", "page", "stall"]
    first = server.fetch(retries=4, timeout=0.5)
    assert first.iloc[1].tolist() == [0.015, 0.015]
    assert_frame_equal(server.fetch(), first)
    assert len(server.requests) == 6


@pytest.mark.parametrize(("script", "requests"), [([404], 1), (["cut"] * 9, 3)])
def test_a_failed_fetch_says_what_to_do_and_leaves_no_file(server, script, requests):
    server.script = script
    with pytest.raises(pm.PDLGDError, match=r"by hand, save http.*id=DRBLACBS as"):
        server.fetch(retries=2)
    assert (len(server.requests), list(server.cache.iterdir())) == (requests, [])


def test_a_stale_cache_survives_a_failed_refresh(server):
    first = server.fetch()
    os.utime(server.cache / "DRBLACBS.csv", (0, 0))
    server.script = [500]
    with pytest.warns(pm.PDLGDWarning, match="older copy"):
        assert_frame_equal(server.fetch(retries=0), first)


@pytest.mark.parametrize("as_date", [False, True])
def test_fetch_waits_as_long_as_it_is_asked(server, monkeypatch, as_date):
    pauses = []
    monkeypatch.setattr(download.time, "sleep", pauses.append)
    server.script = [(formatdate(time.time() + 40, usegmt=True) if as_date else "40",)]
    server.fetch()
    assert pauses == [pytest.approx(40, abs=5)]


def test_fetch_does_not_sit_out_a_long_wait_or_ask_again(server):
    server.script = [("86400",)]
    with pytest.raises(pm.PDLGDError, match="asks for a wait of 86,400 seconds.*by hand"):
        server.fetch()
    assert len(server.requests) == 1


@pytest.mark.parametrize("agent", ["pdlgd_models", "Python-urllib"])
def test_fetch_copes_with_a_server_that_leaves_one_agent_unanswered(server, agent):
    server.ignores = agent
    assert server.fetch(timeout=0.5, retries=1).iloc[0].tolist() == [0.025, 0.025]


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


def test_zips_and_the_boards_codes(read, server):
    expected = read(BOARD)
    assert_frame_equal(read(BOARD.replace("ND", "NC")), expected)
    assert_frame_equal(read(zipped(README_txt="About FRED", quarterly_csv=FRED)), expected)
    server.files = {name: zipped(quarterly_csv=content) for name, content in server.files.items()}
    assert server.fetch().iloc[1].tolist() == [0.015, 0.015]


def test_the_boards_xml_gives_what_its_csv_gives(read):
    def series(name, values):
        days = "2001-03-31", "2001-06-30", "2001-09-30", "2001-12-31"
        lines = "".join(
            f'<frb:Obs OBS_STATUS="{"A" if value != -9999 else "NC"}" OBS_VALUE="{value}" '
            f'TIME_PERIOD="{day}"/>'
            for day, value in zip(days, values, strict=True)
        )
        return (
            f'<kf:Series SERIES_NAME="{name}" UNIT="Percentage" UNIT_MULT="1">{lines}</kf:Series>'
        )

    head = (
        '<?xml version="1.0"?><m:MessageGroup xmlns:m="urn:m" xmlns:kf="urn:kf" xmlns:frb="urn:f">'
    )
    body = series("STFBQDB%STFBAILB_XEOP_MA.Q", [2.5, 3, 3.5, 4]) + series(
        "STFBQCB%STFBAILB_MA.Q", [-9999, 1.25, -0.05, 1]
    )
    release = zipped(
        CHGDEL_xsd="<schema/>",
        struct_xml=f"{head}</m:MessageGroup>",
        data_xml=f"{head}<frb:DataSet>{body}</frb:DataSet></m:MessageGroup>",
    )
    assert_frame_equal(read(release), read(BOARD))
    with warnings.catch_warnings(action="error"):  # the whole release has as many series
        assert_frame_equal(read(f"{head}{body * 70}</m:MessageGroup>"), read(BOARD))
    with pytest.raises(pm.PDLGDError, match="cut short"):
        read(head + body)
