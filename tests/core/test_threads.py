"""Several threads on one estimator."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import StandardScaler

from sklearn_avi import AnytimeATE, make_monitor
from tests.dml.helpers import arguments, part
from tests.scorecard.helpers import card, users

ROWS, DATA = users(4000), arguments(AnytimeATE, 4000)
ATE = AnytimeATE(LinearRegression(), propensity=0.5)


@pytest.mark.parametrize(
    ("estimator", "batch"),
    [
        (card(["amount"]), lambda rows: {"X": ROWS[rows]}),
        (ATE, lambda rows: part(DATA, rows)),
        (make_monitor(StandardScaler(), ATE), lambda rows: part(DATA, rows)),
    ],
    ids=["scorecard", "stream", "monitor"],
)
def test_no_batch_is_lost_and_no_reader_sees_half_of_one(estimator, batch):
    shared = clone(estimator).partial_fit(**batch(slice(400)))

    def feed_and_read(start):
        shared.partial_fit(**batch(slice(start, start + 400)))
        return pickle.loads(pickle.dumps(shared)).n_samples_seen_, shared.summary().values["n"]

    with ThreadPoolExecutor(3) as pool:
        seen = list(pool.map(feed_and_read, range(400, 4000, 400)))
    assert shared.n_samples_seen_ == copy.deepcopy(shared).n_samples_seen_ == 4000
    assert not np.any(np.array(seen) % 400)
