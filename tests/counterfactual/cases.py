import numpy as np
import pandas as pd

from sklearn_avi import (
    DifferenceInDifferences,
    HoldoutResiduals,
    InTimeResiduals,
    LTOResiduals,
    PlaceboResiduals,
    SyntheticControl,
)
from tests.contract import Case


def random_panel(n_units=8, n_periods=30, seed=0):
    """Units ``u0``, ``u1``, ... that share two factors."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n_periods, 2)) @ rng.random((2, n_units))
    values += rng.normal(size=values.shape)
    return pd.DataFrame(values, columns=[f"u{i}" for i in range(n_units)])


def donors_and_target():
    panel = random_panel()
    return {"X": panel.drop(columns="u0"), "y": panel["u0"]}


def with_a_gap():
    panel = random_panel()
    panel.iloc[3, 2] = np.nan
    return panel


REGRESSION = donors_and_target, lambda: donors_and_target() | {"y": with_a_gap()["u2"]}
PANEL = lambda: {"X": random_panel()}, lambda: {"X": with_a_gap()}

CASES = [
    Case(SyntheticControl(), *REGRESSION),
    Case(DifferenceInDifferences(), *REGRESSION),
    Case(HoldoutResiduals(treated="u0", start=20), *PANEL),
    Case(PlaceboResiduals(treated=["u0", "u3"], start=20, max_placebos=5), *PANEL),
    Case(LTOResiduals(treated="u0", start=20), *PANEL),
    Case(InTimeResiduals(treated="u0", start=20, candidates=[10, 15]), *PANEL),
]
