"""Set-up shared by the tests and by the examples in the docs and docstrings."""

import os

# Test workers already fill the cores. This must precede the first import of NumPy.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "Agg"

import sys  # noqa: E402
from pathlib import Path  # noqa: E402

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="shorten the validity simulations")
    parser.addoption("--figures", help="keep the pictures that the examples save in this folder")


@pytest.fixture(autouse=True, scope="session")
def _never_download():
    from sklearn_avi.datasets import fetch

    real = fetch._download

    def download(url, *args):
        if not url.startswith("http://127.0.0.1:"):
            pytest.skip(f"{url.rpartition('/')[2]} is not in the SKLEARN_AVI_DATA folder")
        return real(url, *args)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fetch, "_download", download)
        yield


@pytest.fixture(autouse=True)
def _tidy(request):
    if isinstance(request.node, pytest.DoctestItem):
        folder = request.config.getoption("--figures") or request.getfixturevalue("tmp_path")
        request.getfixturevalue("monkeypatch").chdir(folder)
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(scope="session")
def data_file():
    """Find a public data file in the cache folder, or skip the test."""

    def find(name):
        from sklearn_avi.datasets.fetch import data_home

        path = Path(data_home()) / name
        if not path.exists():
            pytest.skip(f"{name} is not in the SKLEARN_AVI_DATA folder")
        return path

    return find


def pytest_terminal_summary(terminalreporter):
    reports = terminalreporter.getreports("passed") + terminalreporter.getreports("failed")
    lines = sorted(
        f"{report.nodeid.rpartition('/')[2]}: {text}"
        for report in reports
        for name, text in report.user_properties
        if name == "rate"
    )
    if lines:
        terminalreporter.section("measured rates")
        terminalreporter.line("\n".join(lines))
