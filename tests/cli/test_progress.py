"""The clock that a terminal shows during long work."""

import io
import sys
import threading

import pytest

from sklearn_avi.cli import progress


class Screen(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.is_terminal, self.ticked = is_terminal, threading.Event()

    def isatty(self):
        return self.is_terminal

    def write(self, text):
        if "Working" in text:
            self.ticked.set()
        return super().write(text)


def test_the_clock_shows_during_work_and_is_wiped_even_after_an_error(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Screen(is_terminal=True))
    monkeypatch.setattr(progress, "_PATIENCE", 0)

    def work():
        with progress.clock("Working"):
            assert screen.ticked.wait(60)
            raise KeyError

    with pytest.raises(KeyError):
        work()
    *shown, wiped, rest = screen.getvalue().split("\r")
    assert (wiped, rest) == (" " * len(shown[-1]), "")


@pytest.mark.parametrize(("is_terminal", "patience"), [(False, 0), (True, 600)])
def test_a_pipe_or_short_work_gets_no_clock(monkeypatch, is_terminal, patience):
    monkeypatch.setattr(sys, "stderr", screen := Screen(is_terminal))
    monkeypatch.setattr(progress, "_PATIENCE", patience)
    with progress.clock("Working"):
        progress.say("Warning")
    assert screen.getvalue() == "\r\x1b[J" * is_terminal + "Warning\n"
