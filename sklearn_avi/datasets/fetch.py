"""Loaders for public data, each pinned to one commit and one checksum."""

import hashlib
import os
import tempfile
import time
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import urlopen

import pandas as pd
from sklearn.utils import Bunch

_HOST = "https://raw.githubusercontent.com"
_TIMEOUT_SECONDS = 60
_PAUSES_SECONDS = (0, 0.5, 2)  # before each try

Folder = str | os.PathLike[str] | None


@dataclass(frozen=True)
class _Source:
    repository: str
    commit: str
    path: str
    sha256: str


_SOURCES = {
    "401k": _Source(
        "aahrens1/ddml",
        "6313ba3e1b9fb595325cf0336e86d3f7434373c6",
        "data/sipp1991.dta",
        "b4ffced51115afb69baf441f08c877f5af8a621b3df2d616bd6c172a2a9537d5",
    ),
    "prop99": _Source(
        "tsudijon/LeaveTwoOutSCI",
        "3d7ae77896cf6beba3c94a48f726923d0e8892d4",
        "california_smoking/californiaprop99.csv",
        "06ff47e5d17e32e4c108f3fb6896a77fedaa5d9be54df8b07097afc768198858",
    ),
    "germany": _Source(
        "sdfordham/pysyncon",
        "34350ca548370902bc40cfcf6d37d97b9de0839e",
        "data/germany.csv",
        "c59ff635faaf43729eaefdf5e9a4584fc3112a56fdab84b9ac5f78e1b6302e83",
    ),
    "basque": _Source(
        "sdfordham/pysyncon",
        "34350ca548370902bc40cfcf6d37d97b9de0839e",
        "data/basque.csv",
        "7f7f90d7a01984a33a2ea3efc311ce826c05b61234a52c27445adacc6f52bf70",
    ),
    "geolift": _Source(
        "jgreathouse9/mlsynth",
        "62afd572182a6c6a28f083845f2c98722acfabe6",
        "basedata/geolift_test_data.csv",
        "e55000505cfe32e70b01b1b76e0fcdd9735339a989fac0a9ceaed4e8e64de633",
    ),
    "hillstrom": _Source(
        "russluber/hillstrom",
        "06436285140e7573ae209c561db3de15d8635cf5",
        "data/hillstrom_data.csv",
        "27bab8c5d3669f26ec08ebb50a0a78317542f29501156f2e2af6781fab4cd7e2",
    ),
    "cookie_cats": _Source(
        "ghaskari/cookie-cats-ab-test",
        "6f566d8e6f1079bbc0362614c5f15bcf4326c80c",
        "cookie_cats.csv",
        "75790e24d93c35a5b90aeaa9029845d8b2fed26ae2062c9a26171e7ea4f7be0f",
    ),
    "geo_sales": _Source(
        "google/matched_markets",
        "5e3cd957d9e3945b0446c94763f2f88b21f03ca5",
        "matched_markets/csv/salesandcost.csv",
        "1af4a0a86e4c0c1faa9d209ff5f2ed3e75509b08bbdc6fe828b4da79c5b73b5f",
    ),
    "geo_groups": _Source(
        "google/matched_markets",
        "5e3cd957d9e3945b0446c94763f2f88b21f03ca5",
        "matched_markets/csv/geoassignment.csv",
        "b3e9d3f431942f473888b04db992b24c0a553f2e72b17f7978edf166b17f251c",
    ),
    "bike_rides": _Source(
        "drscott173/DLD-my-first-neural-network",
        "30b428e7e4419c1502a18f81f6748a222e41f822",
        "Bike-Sharing-Dataset/hour.csv",
        "09b19f3873d9c4ff8773304aef3233470286bf9010f1f6966e1b02a709015952",
    ),
}


def data_home(folder: Folder = None) -> Path:
    """The cache folder: ``folder``, else ``$SKLEARN_AVI_DATA``, else ``~/sklearn_avi_data``."""
    return Path(folder or os.environ.get("SKLEARN_AVI_DATA") or "~/sklearn_avi_data").expanduser()


def _download(url: str) -> bytes:
    with urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
        return bytes(response.read())


def _check(content: bytes, source: _Source, origin: object, remedy: str) -> None:
    found = hashlib.sha256(content).hexdigest()
    if found != source.sha256:
        raise OSError(f"{origin} has SHA-256 {found}; expected {source.sha256}. {remedy}")


def _whole_download(url: str, source: _Source, path: Path) -> bytes:
    """Try again if the transfer fails. Only the checksum can tell that some were cut short."""
    for pause in _PAUSES_SECONDS:
        time.sleep(pause)
        try:
            content = _download(url)
            _check(content, source, "what came", "Nothing was saved.")
            return content
        except (OSError, HTTPException) as error:
            failure = error
        if isinstance(failure, HTTPError):
            failure.close()
            # Apart from a timeout and a limit on the rate, the server would only refuse again.
            if failure.code < 500 and failure.code not in (408, 429):
                break
    raise OSError(f"Could not download {url} ({failure}). Save that file as {path}.") from failure


def _local_copy(name: str, folder: Folder, download_if_missing: bool) -> Path:
    source = _SOURCES[name]
    path = data_home(folder) / source.path.rpartition("/")[2]
    if path.exists():
        _check(path.read_bytes(), source, path, "Delete the file to download it again.")
        return path
    url = f"{_HOST}/{source.repository}/{source.commit}/{source.path}"
    if not download_if_missing:
        raise OSError(f"{path} is missing and download_if_missing is False. Its source is {url}.")
    content = _whole_download(url, source, path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        partial = Path(scratch) / path.name
        partial.write_bytes(content)
        partial.replace(path)
    return path


def _panel_study(
    frame: pd.DataFrame, unit: str, period: str, outcome: str, treated: object, start: object
) -> Bunch:
    return Bunch(
        frame=frame,
        panel=frame.pivot(index=period, columns=unit, values=outcome).astype(float),
        unit=unit,
        period=period,
        outcome=outcome,
        treated=treated,
        start=start,
    )


def fetch_401k(*, data_home: Folder = None, download_if_missing: bool = True) -> Bunch:
    """Load 9,915 households' savings and 401(k) plans (Chernozhukov and Hansen 2004).

    The file is sorted by eligibility, so shuffle it before treating it as a stream.

    Parameters
    ----------
    data_home : path, optional
        The cache folder. The default is ``$SKLEARN_AVI_DATA``, or else ``~/sklearn_avi_data``.
    download_if_missing : bool
        If false, a file that is not in the cache is an ``OSError``.

    Returns
    -------
    Bunch
        ``frame`` (all columns, as floats), ``X`` (nine covariates), ``y`` (net financial assets),
        ``treatment`` (takes part in a plan) and ``instrument`` (is eligible for one).
    """
    frame = pd.read_stata(_local_copy("401k", data_home, download_if_missing)).astype(float)
    covariates = ["age", "inc", "educ", "fsize", "marr", "twoearn", "db", "pira", "hown"]
    return Bunch(
        frame=frame,
        X=frame[covariates],
        y=frame["net_tfa"],
        treatment=frame["p401"],
        instrument=frame["e401"],
    )


def fetch_prop99(*, data_home: Folder = None, download_if_missing: bool = True) -> Bunch:
    """Load cigarette sales in 39 states (Abadie, Diamond and Hainmueller 2010).

    The parameters are those of :func:`fetch_401k`.

    Returns
    -------
    Bunch
        ``frame`` (the long table), ``panel`` (periods by units), the names of the ``unit``,
        ``period`` and ``outcome`` columns, and the study's ``treated`` unit and ``start``.
    """
    frame = pd.read_csv(_local_copy("prop99", data_home, download_if_missing))
    return _panel_study(frame.astype({"year": int}), "state", "year", "cigsale", "California", 1989)


def fetch_germany(*, data_home: Folder = None, download_if_missing: bool = True) -> Bunch:
    """Load GDP in 17 countries around reunification (Abadie, Diamond and Hainmueller 2015).

    The parameters and the result are those of :func:`fetch_prop99`.
    """
    frame = pd.read_csv(_local_copy("germany", data_home, download_if_missing))
    return _panel_study(frame, "country", "year", "gdp", "West Germany", 1991)


def fetch_basque(*, data_home: Folder = None, download_if_missing: bool = True) -> Bunch:
    """Load GDP in 17 Spanish regions, without the national total (Abadie and Gardeazabal 2003).

    The parameters and the result are those of :func:`fetch_prop99`.
    """
    frame = pd.read_csv(_local_copy("basque", data_home, download_if_missing))
    frame = frame[frame["regionname"] != "Spain (Espana)"].astype({"year": int})
    treated = "Basque Country (Pais Vasco)"
    return _panel_study(frame.reset_index(drop=True), "regionname", "year", "gdpcap", treated, 1970)


def fetch_geolift(*, data_home: Folder = None, download_if_missing: bool = True) -> Bunch:
    """Load GeoLift's example of a test in two of 40 cities, which its authors simulated.

    The parameters and the result are those of :func:`fetch_prop99`.
    """
    path = _local_copy("geolift", data_home, download_if_missing)
    frame = pd.read_csv(path, parse_dates=["date"])
    start = pd.Timestamp("2021-04-01")
    return _panel_study(frame, "location", "date", "Y", ["chicago", "portland"], start)


def fetch_geo_sales(*, data_home: Folder = None, download_if_missing: bool = True) -> Bunch:
    """Load the example of a geo test from Google's matched_markets: 100 markets, half treated.

    The parameters and the result are those of :func:`fetch_prop99`. The result also has the
    campaign's last day, ``end``, and the ``path`` of the file of sales. ``frame`` has each market's
    ``group``, of which 2 was treated. Where it lacks a row, ``panel`` has 0.
    """
    path = _local_copy("geo_sales", data_home, download_if_missing)
    groups = pd.read_csv(_local_copy("geo_groups", data_home, download_if_missing))
    groups.columns = ["geo", "group"]
    frame = pd.read_csv(path, parse_dates=["date"]).merge(groups)
    treated = sorted(groups.loc[groups["group"] == 2, "geo"].tolist())
    study = _panel_study(frame, "geo", "date", "sales", treated, pd.Timestamp("2015-02-16"))
    study.update(panel=study.panel.fillna(0.0), end=pd.Timestamp("2015-03-15"), path=path)
    return study


def fetch_hillstrom(*, data_home: Folder = None, download_if_missing: bool = True) -> Bunch:
    """Load an e-mail test on 64,000 customers, with three equal arms (Hillstrom 2008).

    The parameters are those of :func:`fetch_401k`.

    Returns
    -------
    Bunch
        ``frame``, the file's ``path``, the ``arm`` column and its ``control``, and the lists of
        the ``metrics`` and of the ``covariates``, which were recorded before the test.
    """
    path = _local_copy("hillstrom", data_home, download_if_missing)
    return Bunch(
        frame=pd.read_csv(path),
        path=path,
        arm="segment",
        control="No E-Mail",
        metrics=["visit", "conversion", "spend"],
        covariates=["recency", "history", "mens", "womens", "zip_code", "newbie", "channel"],
    )


def fetch_cookie_cats(*, data_home: Folder = None, download_if_missing: bool = True) -> Bunch:
    """Load Tactile Entertainment's A/B test on 90,189 players, whose rounds are very skewed.

    The parameters and the result are those of :func:`fetch_hillstrom`.
    """
    path = _local_copy("cookie_cats", data_home, download_if_missing)
    return Bunch(
        frame=pd.read_csv(path),
        path=path,
        arm="version",
        control="gate_30",
        metrics=["sum_gamerounds", "retention_1", "retention_7"],
        covariates=[],
    )


def fetch_bike_rides(*, data_home: Folder = None, download_if_missing: bool = True) -> Bunch:
    """Load two years of hourly bike rides in Washington (Fanaee-T and Gama 2013).

    Nothing was treated, and some hours have no row. The parameters are those of :func:`fetch_401k`.

    Returns
    -------
    Bunch
        The file's ``path``, and ``frame``: its columns, with the rides in ``cnt``, and the start
        of each hour in ``time``.
    """
    path = _local_copy("bike_rides", data_home, download_if_missing)
    frame = pd.read_csv(path, parse_dates=["dteday"])
    frame.insert(0, "time", frame["dteday"] + pd.to_timedelta(frame["hr"], unit="h"))
    return Bunch(frame=frame, path=path)
