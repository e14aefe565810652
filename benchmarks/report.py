"""Timing and printing for the benchmarks. Each benchmark module has one ``run(quick)``."""

import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

OUTPUT = Path("build/benchmarks")


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """Return the function's result and its best wall-clock time in seconds."""
    best = math.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - start)
    return result, best


def heading(text: str) -> None:
    print(f"\n{text}\n{'-' * len(text)}", flush=True)


def ratio(
    label: str, top: float, bottom: float, *, at_least: float = 0, at_most: float = math.inf
) -> None:
    """Print ``top / bottom`` and whether it meets its target, if it has one."""
    value = top / bottom
    target = f">= {at_least:g}" if at_least else f"<= {at_most:g}" if at_most < math.inf else ""
    verdict = f"target {target}: {'met' if at_least <= value <= at_most else 'MISSED'}"
    line = f"{label:<68} {value:8.3g}  ({top:.3g} / {bottom:.3g})  {verdict if target else ''}"
    print(line.rstrip(), flush=True)


def beside(label: str, ours: float, published: float | str, error: float | None = None) -> None:
    """Print our figure, with its standard error, beside the published one or its description."""
    spread = "" if error is None else f"± {error:.3f}"
    print(f"{label:<60} ours {ours:7.3f} {spread:<8} published {published}", flush=True)


def rate_beside(label: str, events: Sequence[bool] | np.ndarray, published: float | str) -> None:
    """Print a simulated rate, from one boolean a run, beside the published one."""
    rate = float(np.mean(events))
    beside(label, rate, published, math.sqrt(rate * (1 - rate) / len(events)))


def save_figure(figure: Any, name: str) -> None:
    OUTPUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUTPUT / f"{name}.png", dpi=110)
    print(f"saved {OUTPUT / name}.png", flush=True)
