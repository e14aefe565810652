import hashlib
import socket
import struct
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from sklearn_avi import datasets
from sklearn_avi.datasets import fetch

CONTENT = b"state,year,cigsale\nCalifornia,1988,90\nUtah,1988,55\n"
HALF = b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(CONTENT), CONTENT[:20])
BREAKS = {
    **dict.fromkeys(["short", "reset", "stall"], HALF),
    "short without a length": b"HTTP/1.0 200 OK\r\n\r\n" + CONTENT[:20],
    "short chunk": b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n30\r\nstate",
    "short status": b"HTT",
    "no answer": b"",
    "busy": b"HTTP/1.0 503 Busy\r\n\r\n",
}


@pytest.fixture
def server(monkeypatch, tmp_path):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.paths.append(self.path)
            if served.faults:
                self.wfile.write(BREAKS[fault := served.faults.pop()])
                if fault == "reset":
                    at_once = struct.pack("ii", 1, 0)
                    self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, at_once)
                    self.connection.close()
                elif fault == "stall":
                    self.rfile.read()
                return
            self.send_response(served.status)
            self.end_headers()
            self.wfile.write(served.content)

        def log_message(self, *args):
            pass

    served = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    served.paths, served.content, served.status, served.faults = [], CONTENT, 200, []
    threading.Thread(target=served.serve_forever, args=(0.01,), daemon=True).start()
    source = replace(fetch._SOURCES["prop99"], sha256=hashlib.sha256(CONTENT).hexdigest())
    monkeypatch.setitem(fetch._SOURCES, "prop99", source)
    monkeypatch.setattr(fetch, "_HOST", f"http://127.0.0.1:{served.server_port}")
    monkeypatch.setattr(fetch, "_PAUSES_SECONDS", (0, 0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("SKLEARN_AVI_DATA", str(tmp_path / "cache"))
    yield served
    served.shutdown()
    served.server_close()


def test_downloads_once_from_the_pinned_address(server, tmp_path):
    for _ in range(2):
        assert datasets.fetch_prop99().panel.loc[1988, "Utah"] == 55
    (path,) = server.paths
    assert fetch._SOURCES["prop99"].commit in path
    assert [file.name for file in (tmp_path / "cache").iterdir()] == ["californiaprop99.csv"]


@pytest.mark.parametrize(
    ("fault", "message"),
    [({"content": b"other"}, "SHA-256"), ({"status": 404}, "Could not download")],
)
def test_a_bad_download_saves_nothing(server, tmp_path, fault, message):
    vars(server).update(fault)
    with pytest.raises(OSError, match=message):
        datasets.fetch_prop99()
    assert not (tmp_path / "cache").exists()


@pytest.mark.parametrize("fault", BREAKS)
def test_a_download_that_breaks_off_is_tried_again(server, tmp_path, monkeypatch, fault):
    if fault == "stall":
        monkeypatch.setattr(fetch, "_TIMEOUT_SECONDS", 0.3)
    server.faults = [fault] * 4
    with pytest.raises(OSError, match=r"Could not download .* Save that file as"):
        datasets.fetch_prop99()
    assert not (tmp_path / "cache").exists()
    assert datasets.fetch_prop99().panel.loc[1988, "Utah"] == 55
    assert len(server.paths) == 5


def test_a_file_that_is_not_there_is_asked_for_once(server):
    server.status = 404
    with pytest.raises(OSError, match="404"):
        datasets.fetch_prop99()
    assert len(server.paths) == 1


def test_missing_or_damaged_cache(server, tmp_path):
    with pytest.raises(OSError, match="download_if_missing"):
        datasets.fetch_prop99(download_if_missing=False)
    (tmp_path / "californiaprop99.csv").write_text("damaged")
    with pytest.raises(OSError, match="Delete the file"):
        datasets.fetch_prop99(data_home=tmp_path)
    assert not server.paths


@pytest.mark.parametrize(
    ("name", "shape"),
    [("prop99", (31, 39)), ("germany", (44, 17)), ("basque", (43, 17)), ("geolift", (105, 40))],
)
def test_public_panels(name, shape):
    study = getattr(datasets, f"fetch_{name}")()
    assert study.panel.shape == shape
    assert study.panel.loc[study.start, study.treated].all()


def test_geo_sales_has_zeros_for_absent_rows():
    study = datasets.fetch_geo_sales()
    assert study.panel.size - len(study.frame) == 75
    assert study.panel.to_numpy().sum() == pytest.approx(study.frame["sales"].sum())
    spent = study.frame[study.frame["cost"] > 0]
    assert (spent["date"].min(), spent["date"].max()) == (study.start, study.end)
    assert set(spent["geo"]) <= set(study.treated)
    assert len(study.treated) == 50


@pytest.mark.parametrize(("name", "n_rows"), [("hillstrom", 64_000), ("cookie_cats", 90_189)])
def test_public_experiments(name, n_rows):
    study = getattr(datasets, f"fetch_{name}")()
    assert len(study.frame[study.metrics + study.covariates].dropna()) == n_rows
    assert study.control in set(study.frame[study.arm])


def test_bike_rides_have_one_row_an_hour_but_for_gaps():
    time = datasets.fetch_bike_rides().frame["time"]
    assert time.is_unique
    assert time.is_monotonic_increasing
    assert 731 * 24 - len(time) == 165
