"""How a family describes its estimators to the contract test, in ``tests/<family>/cases.py``."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass
class Case:
    """An estimator with small data on which it fits quickly and without warnings.

    The callables return keyword arguments for ``fit``, such as ``{"X": X, "y": y}``.
    """

    estimator: Any
    data: Callable[[], dict]
    bad_data: Callable[[], dict]  # must raise a ValueError
    batches: Callable[[], list[dict]] | None = None  # the same data in two or more pieces
