"""Reference values from the three classic studies."""

import pytest

from sklearn_avi import (
    LTOResiduals,
    LTOTest,
    PlaceboResiduals,
    PlaceboTest,
    SyntheticControl,
    make_monitor,
    make_predictors,
)
from sklearn_avi.datasets import fetch_basque, fetch_germany, fetch_prop99

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_avi.PowerWarning")


def run(data, transformer, tester, **options):
    step = transformer(treated=data.treated, start=data.start, **options)
    return make_monitor(step, tester).fit(data.panel)


@pytest.mark.parametrize(
    ("fetch", "weights", "effect", "placebo", "left_out"),
    [
        (
            fetch_prop99,
            {"Utah": 0.3939, "Montana": 0.2318, "Nevada": 0.2049, "Connecticut": 0.1091},
            -19.5136,
            3 / 39,
            {2: 73 / 703},
        ),
        (
            fetch_germany,
            {"Austria": 0.2911, "USA": 0.2728, "Italy": 0.1914},
            -1668.44,
            1 / 17,
            {2: 4 / 120, 3: 46 / 560},
        ),
        (
            fetch_basque,
            {"Madrid (Comunidad De)": 0.4831, "Baleares (Islas)": 0.3111, "Rioja (La)": 0.2058},
            -0.89459,
            7 / 17,
            {2: 86 / 120, 3: 490 / 560},
        ),
    ],
)
def test_on_outcomes(fetch, weights, effect, placebo, left_out):
    data = fetch()
    fitted = run(data, PlaceboResiduals, PlaceboTest())
    largest = fitted[0].estimator_.weights_.nlargest(len(weights))
    assert largest.to_dict() == pytest.approx(weights, abs=5e-5)
    assert fitted.estimate_ == pytest.approx(effect, rel=5e-6)
    assert fitted.p_value_ == placebo
    for leave_out, p_value in left_out.items():
        fitted = run(data, LTOResiduals, LTOTest(), leave_out=leave_out)
        assert fitted.p_value_ == p_value
        assert fitted.estimate_ == pytest.approx(effect, rel=5e-6)


def test_most_of_californias_refits_are_skipped():
    assert run(fetch_prop99(), LTOResiduals, LTOTest())[0].n_fits_ <= 358


@pytest.mark.parametrize("certify", [False, True])
def test_west_germany_breaks_down(certify):
    if certify:
        pytest.importorskip("pyscipopt")
    test = run(fetch_germany(), LTOResiduals, LTOTest())[-1]
    assert test.breakdown_gamma(certify) == pytest.approx(1.21, abs=0.005)


def california_predictors(data):
    means = dict.fromkeys(["retprice", "lnincome", "age15to24", "beer"], (1980, 1988))
    values = {"cigsale": [1975, 1980, 1988]}
    return make_predictors(data.frame, unit="state", period="year", means=means, values=values)


def test_california_with_predictors():
    data = fetch_prop99()
    model = SyntheticControl(predictors=california_predictors(data))
    assert run(data, PlaceboResiduals, PlaceboTest(), estimator=model).p_value_ == 1 / 39
    weights = {
        "Utah": 0.335,
        "Nevada": 0.236,
        "Montana": 0.202,
        "Colorado": 0.16,
        "Connecticut": 0.068,
    }
    X = data.panel.loc[:1988]
    for seed in range(20):
        model.set_params(random_state=seed).fit(X.drop(columns="California"), X["California"])
        assert model.mse_ <= 3.08
        assert model.weights_.nlargest(5).to_dict() == pytest.approx(weights, abs=0.01)
