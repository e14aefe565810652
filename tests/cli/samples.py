"""Small tables, and the ways in which people save them."""

import csv
import io
from datetime import date, timedelta

import numpy as np
import pandas as pd

CITIES = ["Zürich", "São Paulo", "NA", "New York"]
REGIONS = [*CITIES, "Köln", "Oslo"]


def days(count, repeat=1):
    return [date(2021, 3, 1) + timedelta(i // repeat) for i in range(count)]


def stream(n=240, seed=0):
    rng = np.random.default_rng(seed)
    arm, age = rng.integers(2, size=n), rng.integers(18, 70, n)
    revenue = (10 * age + 300 * arm + rng.normal(300, 500, n)).round(2)
    return pd.DataFrame(
        {
            "signed_up": days(n, 4),
            "arm": np.where(arm, "treatment", "control"),
            "revenue": revenue,
            "age": age,
            "city": rng.choice(CITIES, n),
        }
    )


def panel(regions=REGIONS, n_periods=40, seed=0):
    rng = np.random.default_rng(seed)
    sales = rng.normal(1200, 100, (len(regions), n_periods)) + rng.normal(0, 50, n_periods)
    sales[0, 30:] += 600
    return pd.DataFrame(
        {
            "region": np.repeat(regions, n_periods),
            "date": days(n_periods) * len(regions),
            "sales": sales.ravel().round(2),
        }
    )


def text(frame, separator=",", **dialect):
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=separator, lineterminator="\n", **dialect)
    writer.writerows([frame.columns, *frame.itertuples(index=False)])
    return buffer.getvalue()


def saved(write, **options):
    """Return the bytes that a frame's ``to_*`` method writes."""
    buffer = io.BytesIO()
    write(buffer, **options)
    return buffer.getvalue()
