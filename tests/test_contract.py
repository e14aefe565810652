"""The conventions that every public estimator keeps."""

import json
import pickle
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.base import BaseEstimator, clone, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_html_repr
from sklearn.utils.validation import check_is_fitted

import sklearn_avi

CASES = [
    case
    for path in sorted(Path(__file__).parent.glob("*/cases.py"))
    for case in import_module(f"tests.{path.parent.name}.cases").CASES
]
TESTERS = [case for case in CASES if hasattr(case.estimator, "summary")]
SEQUENTIAL = [case for case in TESTERS if hasattr(case.estimator, "partial_fit")]


def over(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: type(case.estimator).__name__)


def result(estimator, data):
    if hasattr(estimator, "summary"):
        return str(estimator.summary())
    output = estimator.predict if is_regressor(estimator) else estimator.transform
    return pd.DataFrame(output(data["X"])).to_csv()


def test_every_public_estimator_has_a_case():
    public = (getattr(sklearn_avi, name) for name in sklearn_avi.__all__)
    estimators = {
        item
        for item in public
        if isinstance(item, type) and issubclass(item, BaseEstimator) and hasattr(item, "fit")
    }
    assert estimators - {type(case.estimator) for case in CASES} == {sklearn_avi.Monitor}


@over(CASES)
def test_constructor_only_stores(case):
    estimator = clone(case.estimator)
    parameters = estimator.get_params(deep=False)
    assert set(vars(estimator)) == set(parameters)
    assert estimator.set_params(**parameters) is estimator
    assert type(estimator).__name__ in estimator_html_repr(estimator)
    with pytest.raises(NotFittedError):
        check_is_fitted(estimator)


@over(CASES)
def test_fit_repeats_and_survives_a_pickle_and_a_failure(case):
    estimator = clone(case.estimator)
    parameters, data = repr(estimator.get_params()), case.data()
    assert estimator.fit(**case.data()) is estimator
    check_is_fitted(estimator)
    assert repr(estimator.get_params()) == parameters
    assert type(estimator).__name__ in estimator_html_repr(estimator)
    expected = result(estimator, data)
    assert result(estimator.fit(**case.data()), data) == expected
    assert result(pickle.loads(pickle.dumps(estimator)), data) == expected
    with pytest.raises(ValueError, match=r"\w"):
        estimator.fit(**case.bad_data())
    assert result(estimator, data) == expected


def as_table(data):
    """The same values in pandas, with names that every library allows and no index."""
    if isinstance(data, pd.DataFrame | np.ndarray) and data.ndim == 2:
        return pd.DataFrame(data).rename(columns=str).reset_index(drop=True)
    return pd.Series(np.asarray(data)) if np.ndim(data) == 1 else data


CONVERTERS = {
    "polars": {pd.DataFrame: pl.from_pandas, pd.Series: pl.from_pandas},
    "arrow": {pd.DataFrame: pa.table, pd.Series: pa.array},
}


@pytest.mark.filterwarnings("ignore:The panel has no index")
@pytest.mark.parametrize("library", CONVERTERS)
@over([case for case in CASES if "phase" not in getattr(case.data().get("X"), "columns", ())])
def test_frames_of_other_libraries_give_the_same_result(case, library):
    ours = {name: as_table(data) for name, data in case.data().items()}
    theirs = {k: CONVERTERS[library].get(type(v), lambda v: v)(v) for k, v in ours.items()}
    fits = [clone(case.estimator).fit(**data) for data in (ours, theirs)]
    assert result(fits[0], ours) == result(fits[1], theirs)
    if isinstance(ours.get("X"), pd.DataFrame):
        assert list(fits[1].feature_names_in_) == list(ours["X"])


@over(CASES)
def test_a_pickle_from_another_version_warns(case, monkeypatch):
    stored = pickle.dumps(case.estimator)
    monkeypatch.setattr(sklearn_avi, "__version__", "99.0")
    with pytest.warns(sklearn_avi.VersionWarning, match="version 99.0"):
        pickle.loads(stored)


@over(TESTERS)
def test_shared_parameters_take_the_same_forms(case):
    forms = {"planned_n": 1e4, "alpha": np.float32(0.125), "null": 0}
    forms["random_state"] = np.random.default_rng(0)
    own = {k: v for k, v in forms.items() if k in case.estimator.get_params()}
    assert 0 <= clone(case.estimator).set_params(**own).fit(**case.data()).p_value_ <= 1


@over(TESTERS)
def test_tester_reports_in_the_shared_vocabulary(case):
    estimator = clone(case.estimator)
    with pytest.raises(NotFittedError):
        estimator.summary()
    estimator.fit(**case.data())
    assert 0 <= estimator.p_value_ <= 1
    assert isinstance(estimator.rejected_, bool)
    summary = estimator.summary()
    record = summary.to_dict()
    assert (record["p_value"], record["rejected"]) == (estimator.p_value_, estimator.rejected_)
    assert all(record[key] for key in ("title", "finding", "guarantee", "assumption"))
    assert {"alpha", "alternative", "null"} <= set(record)
    assert json.dumps(record, default=str)
    assert "<table>" in summary._repr_html_()
    assert isinstance(estimator.plot(), Axes)
    ax = Figure().subplots()
    assert estimator.plot(ax=ax) is ax


@over([case for case in TESTERS if hasattr(case.estimator, "alpha")])
def test_bad_alpha_is_named(case):
    with pytest.raises(ValueError, match="alpha"):
        clone(case.estimator).set_params(alpha=5).fit(**case.data())


@over(SEQUENTIAL)
def test_stream_keeps_its_past_and_ignores_batching(case):
    whole = clone(case.estimator).partial_fit(**case.data())
    path = whole.confidence_sequence()
    estimator = clone(case.estimator)
    for batch in case.batches():
        estimator.partial_fit(**batch)
        with pytest.raises(ValueError, match=r"\w"):
            estimator.partial_fit(**case.bad_data())
        estimator = pickle.loads(pickle.dumps(estimator))
        so_far = estimator.confidence_sequence()
        if len(so_far):
            pd.testing.assert_frame_equal(so_far, path.iloc[: len(so_far)], check_freq=False)
    assert len(so_far) == len(path) > 0
    assert estimator.rejected_at_ == whole.rejected_at_


@over(SEQUENTIAL)
def test_attributes_agree_with_the_path(case):
    estimator = clone(case.estimator).fit(**case.data())
    path, running = estimator.confidence_sequence(), estimator.confidence_sequence(running=True)
    alpha = estimator.summary().to_dict()["alpha"]
    alarms = path.index[path["p_value"] <= alpha]
    assert estimator.p_value_ == pytest.approx(path["p_value"].iloc[-1])
    assert estimator.rejected_at_ == (alarms[0] if len(alarms) else None)
    assert estimator.rejected_ == bool(len(alarms))
    np.testing.assert_allclose(running["p_value"], path["p_value"].cummin())
    if "lower" in path:
        np.testing.assert_allclose(running["lower"].dropna(), path["lower"].cummax().dropna())
        inside = (path["lower"] < estimator.null) & (estimator.null < path["upper"])
        on_edge = (path["lower"] == estimator.null) | (path["upper"] == estimator.null)
        assert (inside | on_edge | (path["p_value"] <= alpha)).all()
