import gzip
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pandas as pd
import pytest

from gassird.datasets import download, jhu, load_jhu
from gassird.exceptions import DataError

SERIES = """Province/State,Country/Region,Lat,Long,1/31/20,2/1/20,2/2/20
North,Canada,1,1,1,2,4
South,Canada,1,1,10,20,40
,"Korea, South",1,1,3,5,9
,MS Zaandam,,,0,1,1
"""
LOOKUP = """UID,Admin2,Province_State,Country_Region,Population
1,,,Canada,3000
2,,North,Canada,1000
3,,,"Korea, South",5000
4,,,MS Zaandam,
"""
FILES = {**dict.fromkeys(jhu._SERIES.values(), SERIES), jhu._LOOKUP: LOOKUP}


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_provinces_are_summed(folder):
    data = load_jhu("canada", folder)
    assert (data.name, data.population) == ("Canada", 3000)
    assert data.totals["deaths"].tolist() == [11, 22, 44]
    assert data.totals.index[1] == pd.Timestamp("2020-02-01")
    assert load_jhu("MS Zaandam", folder).population is None
    assert jhu.countries(folder) == ["Canada", "Korea, South", "MS Zaandam"]


@pytest.mark.parametrize(
    ("typed", "meant"), [("Kanada", "Canada"), ("South Korea", "Korea, South")]
)
def test_near_names(folder, typed, meant):
    with pytest.raises(DataError, match=f"Did you mean '{meant}'"):
        load_jhu(typed, folder)


def test_a_changed_file_is_read_again(folder):
    load_jhu("Canada", folder)
    file = folder / jhu._SERIES["confirmed"]
    file.write_text(SERIES.replace(",40", ",400"))
    assert load_jhu("Canada", folder).totals["confirmed"].iloc[-1] == 404
    file.write_text(SERIES[:-4])
    with pytest.raises(DataError, match="damaged"):
        load_jhu("Canada", folder)
    file.unlink()
    with pytest.raises(DataError, match="path="):
        load_jhu("Canada", folder)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        mode = self.server.mode
        self.server.requests += 1
        body = "<html>Sign in</html>" if mode == "page" else FILES[self.path.rsplit("/")[-1]]
        body = body.encode()
        if mode in ("no length", "range", "cut chunks"):
            body = b"".join(body.splitlines(keepends=True)[:3])
        body = body[:-1] if mode == "inside a row" else body
        self.send_response({"absent": 404, "range": 206}.get(mode, 200))
        if "gzip" in mode:
            self.send_header("Content-Encoding", "gzip")
            body = gzip.compress(body)
        if "chunks" in mode:
            self.send_header("Transfer-Encoding", "chunked")
            body = b"%x\r\n%s\r\n" % (len(body), body) + b"0\r\n\r\n" * (mode == "chunks")
        elif mode != "no length":
            self.send_header("Content-Length", str(len(body) + 50 * mode.startswith("cut")))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.mode, server.requests = "good", 0
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(jhu, "_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("GASSIRD_CACHE", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield server
        server.shutdown()


@pytest.mark.parametrize("mode", ["good", "chunks", "gzip"])
def test_files_are_downloaded_once_and_quietly(server, tmp_path, capfd, mode):
    server.mode = mode
    assert load_jhu("Canada").population == load_jhu("Canada").population == 3000
    assert server.requests == 4
    (tmp_path / "jhu" / jhu._LOOKUP).write_text("spoilt")
    assert (load_jhu("Canada").population, server.requests) == (3000, 5)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "mode",
    [
        "cut",
        "cut chunks",
        "cut gzip",
        "no length",
        "range",
        "inside a row",
        "page",
        "absent",
        "long",
    ],
)
def test_a_failed_download_leaves_no_cache(server, tmp_path, monkeypatch, mode):
    server.mode = mode
    with monkeypatch.context() as patch, pytest.raises(DataError, match=r"folder.*path="):
        patch.setattr(download, "MAX_BYTES", 20 if mode == "long" else 10**6)
        load_jhu("Canada")
    assert list((tmp_path / "jhu").iterdir()) == []
    server.mode = "good"
    assert len(load_jhu("Canada")) == 3


def test_offline(server, monkeypatch):
    def refuse(*args, **options):
        raise ConnectionError

    monkeypatch.setattr("requests.get", refuse)
    with pytest.raises(DataError, match=r"folder.*path="):
        load_jhu("Canada")


def test_real_files(shared):
    folder = shared / "data" / "jhu-2023-03-09"
    table = pd.read_csv(folder / jhu._SERIES["deaths"]).drop(
        columns=["Province/State", "Lat", "Long"]
    )
    for country, row in table.groupby("Country/Region").sum().iloc[::5].iterrows():
        assert load_jhu(country, folder).totals["deaths"].tolist() == row.tolist()
    italy = load_jhu("Italy", folder)
    assert italy.population == 60_461_828
    assert "to 0 on 2021-08-05" in " ".join(italy.notes)
