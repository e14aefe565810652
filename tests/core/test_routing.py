import numpy as np
import pytest
import sklearn
from sklearn.base import clone
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_avi import AnytimeATE, DynamicEffect, FitWarning
from sklearn_avi.datasets import make_ab_test, make_panel_experiment


def search_of(estimator):
    return GridSearchCV(estimator, {"alpha": [0.05]}, cv=GroupKFold(2), scoring=lambda *_: 0.0)


def test_a_search_that_keeps_the_groups_from_a_stream_draws_a_warning():
    data, groups = make_ab_test(400), np.arange(400) // 2
    y = np.c_[data.y, data.treatment]
    search = search_of(AnytimeATE(LinearRegression(), propensity=0.5))
    with pytest.warns(FitWarning, match="to its splitter only"):
        search.fit(data.X, y, groups=groups)
    with sklearn.config_context(enable_metadata_routing=True):
        search.fit(data.X, y, groups=groups)
    assert search.best_estimator_.summary().values["n_groups"] == 200


def test_so_does_a_cross_validation():
    data, ate = make_ab_test(400), AnytimeATE(LinearRegression(), propensity=0.5)
    y, groups = np.c_[data.y, data.treatment], np.arange(400) // 2
    with pytest.warns(FitWarning, match="to its splitter only"):
        cross_val_score(ate, data.X, y, groups=groups, cv=GroupKFold(2))


def test_so_does_one_that_keeps_them_from_a_panel():
    data = make_panel_experiment(40, 4, group_size=2, regroup=False, n_features=1)
    search = search_of(DynamicEffect(propensity=0.5))
    columns = {name: data[name] for name in ("treatment", "unit", "period", "groups")}
    with pytest.warns(FitWarning, match="to its splitter only"):
        search.fit(data.X, data.y, **columns)


@pytest.mark.parametrize("n_jobs", [None, pytest.param(2, marks=pytest.mark.slow)])
def test_a_search_without_routing_chooses_the_outcome_model(n_jobs):
    data, grid = make_ab_test(400), {"outcome_model__alpha": [1e9, 1.0]}
    search = GridSearchCV(AnytimeATE(Ridge(), propensity=0.5, cv=2), grid, cv=2, n_jobs=n_jobs)
    assert search.fit(data.X, data.y, treatment=data.treatment).best_index_ == 1
    with pytest.raises(ValueError, match="No treatment was given"):
        search.score(data.X, data.y)


def test_it_is_not_taken_in_by_a_learner_that_overfits():
    data, grid = make_ab_test(400), {"outcome_model__n_neighbors": [1, 15]}
    search = GridSearchCV(AnytimeATE(KNeighborsRegressor(), propensity=0.5, cv=2), grid, cv=2)
    assert search.fit(data.X, data.y, treatment=data.treatment).best_index_ == 1


@pytest.mark.parametrize("name", ["outcome_model", "treatment_model"])
def test_a_parameter_of_a_default_learner_can_be_set(name):
    data, plain = make_ab_test(200), AnytimeATE(cv=2)
    same, other = (clone(plain).set_params(**{f"{name}__min_child_weight": x}) for x in (5.0, 1.0))
    found = [
        x.fit(data.X, data.y, treatment=data.treatment).estimate_ for x in (plain, same, other)
    ]
    assert found[0] == found[1] != found[2]


def test_a_default_without_parameters_says_what_to_give():
    with pytest.raises(ValueError, match=r"outcome_model=Ridge\(\)"):
        DynamicEffect().set_params(outcome_model__max_depth=2)


def test_a_search_without_routing_warns_of_a_step_that_learns_from_the_outcome():
    data, ate = make_ab_test(400), AnytimeATE(Ridge(), propensity=0.5, cv=2)
    given = {"anytimeate__treatment": data.treatment}
    scores = cross_val_score(
        make_pipeline(StandardScaler(), ate), data.X, data.y, cv=2, params=given
    )
    assert np.isfinite(scores).all()
    with pytest.warns(FitWarning, match="favours a step that overfits"):
        cross_val_score(
            make_pipeline(SelectKBest(f_regression, k=2), ate), data.X, data.y, cv=2, params=given
        )
