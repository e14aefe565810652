"""What a terminal shows while a command works. Pipes and files get none of it."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread
from typing import Any

_PATIENCE, _TICK = 2.0, 1.0


def progress(total: int | None = None, unit: str = " rows") -> Any:
    """Return a bar that shows itself once the work has taken a second."""
    from tqdm import tqdm

    return tqdm(total=total, unit=unit, unit_scale=True, disable=None, leave=False, delay=1)


@contextmanager
def clock(doing: str) -> Iterator[None]:
    """Count the seconds of long work, since one step of a bar may itself be long."""
    if not sys.stderr.isatty():
        yield
        return
    from tqdm import tqdm

    done, start = Event(), time.monotonic()

    def tick() -> None:
        if done.wait(_PATIENCE):
            return
        with tqdm(bar_format="{desc}", leave=False) as line:
            while not done.is_set():
                line.set_description_str(f"{doing}: {time.monotonic() - start:.0f} s")
                done.wait(_TICK)

    ticking = Thread(target=tick, daemon=True)
    ticking.start()
    try:
        yield
    finally:
        done.set()
        ticking.join()


def say(text: str) -> None:
    """Print a line on standard error, in place of any bars."""
    erase = "\r\x1b[J" * sys.stderr.isatty()
    print(f"{erase}{text}\n", end="", file=sys.stderr, flush=True)
