"""Categories mean the same under every release of XGBoost, and however the batches list them."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from xgboost import XGBClassifier, XGBRegressor

import sklearn_avi as avi

OPTIONS = {"n_estimators": 10, "enable_categorical": True}


@pytest.mark.parametrize("n_levels", [30, 80, 300])
def test_a_column_of_noise_costs_the_default_learners_little(n_levels):
    rng, n = np.random.default_rng(0), 2000
    X = pd.DataFrame({"x": rng.normal(size=n), "city": rng.integers(n_levels, size=n).astype(str)})
    arm = rng.integers(2, size=n)
    y = X["x"] ** 2 + rng.normal(size=n) + 0.3 * arm
    noisy, clean = (avi.AnytimeATE(cv=3).fit(x, y, treatment=arm).std_error_ for x in (X, X[["x"]]))
    assert noisy < 1.25 * clean


def test_rare_categories_that_matter_are_still_learned():
    rng = np.random.default_rng(0)
    level, effects = rng.integers(200, size=3000), rng.normal(size=200)
    X, y = pd.DataFrame({"city": level.astype(str)}), effects[level] + rng.normal(size=3000)
    predicted = avi.default_regressor().fit(X[:2000], y[:2000]).predict(X[2000:])
    # The best possible error is 1 / 11, and that of a constant is 1.
    assert np.mean((predicted - effects[level[2000:]]) ** 2) < 0.2


def shops(n=600):
    rng = np.random.default_rng(0)
    level = rng.integers(6, size=n)
    rows = pd.DataFrame({"shop": np.array(list("abcdef"))[level], "y": level + rng.normal(size=n)})
    rows.loc[n - 30 :: 7, "shop"] = "new"
    return rows.assign(
        treatment=rng.integers(2, size=n), unit=rows.index % 20, period=rows.index // 20
    )


def fed(estimator, rows, n_batches, roles):
    for at in np.array_split(np.arange(len(rows)), n_batches):
        batch = rows.iloc[at]
        X = batch[["shop"]].astype(pd.CategoricalDtype(batch["shop"].unique()))
        estimator.partial_fit(X, batch["y"], **{role: batch[role] for role in roles})
    return estimator.confidence_sequence()


@pytest.mark.parametrize(
    ("make", "roles"),
    [
        (lambda model: avi.AnytimeATE(model, XGBClassifier(**OPTIONS), cv=2), ["treatment"]),
        (
            lambda model: avi.AnytimeATEBounds(model, XGBClassifier(**OPTIONS), model, cv=2),
            ["treatment"],
        ),
        (
            lambda model: avi.AnytimeATE(
                GridSearchCV(model, {"max_depth": [2]}, cv=2), propensity=0.5, cv=2
            ),
            ["treatment"],
        ),
        (
            lambda model: avi.DynamicEffect(outcome_model=model, propensity=0.5),
            ["treatment", "unit", "period"],
        ),
    ],
    ids=["effect", "bounds", "search", "panel"],
)
def test_a_users_xgboost_reads_categories_by_value(make, roles):
    pd.testing.assert_frame_equal(
        *(fed(make(XGBRegressor(**OPTIONS)), shops(), k, roles) for k in (1, 3))
    )


def test_so_does_a_switchbacks():
    design = avi.SwitchbackDesign.regular(600, 2)
    rows, model = shops().assign(treatment=design.sample(1)), XGBRegressor(**OPTIONS)
    monitors = {k: avi.SwitchbackMonitor(design, 0, outcome_model=model) for k in (1, 3)}
    pd.testing.assert_frame_equal(*(fed(x, rows, k, ["treatment"]) for k, x in monitors.items()))
