import json
from typing import NamedTuple

import pandas as pd
import pytest

from sklearn_avi.cli import main
from tests.cli import samples


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def refusal(self):
        assert (self.status, self.out, self.err.count("Error: ")) == (2, "", 1), self
        return self.err


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def write(tmp_path):
    """Save a frame as CSV, or text or bytes as they are, and return the file's name."""

    def save(content, name="data.csv"):
        content = samples.text(content) if isinstance(content, pd.DataFrame) else content
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return save


@pytest.fixture
def run(capsys):
    """Run a command in this process. The first string is split at spaces, and the rest are not."""

    def call(line, *arguments):
        status = main([*line.split(), *arguments])
        return Run(status, *capsys.readouterr())

    return call
