"""Against published values and a plain implementation."""

import numpy as np
import pytest
from causaldata import close_college, nsw_mixtape
from scipy.stats import norm
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_avi import AnytimeATE, AnytimeATT, AnytimeLATE, AnytimePLR, OrderWarning
from sklearn_avi.datasets import fetch_401k
from tests.dml.helpers import SCALAR, arguments, linear
from tests.test_skew import stretched


@pytest.mark.filterwarnings(
    "ignore::sklearn_avi.OverlapWarning", "ignore:.*wrong in the same places"
)
@pytest.mark.parametrize(
    ("cls", "estimate", "error"),
    [
        (AnytimeATE, 1747.397, 3797.462),
        (AnytimeATT, -1365.203, 9511.392),
        (AnytimePLR, 6135.799, 1467.644),
        (AnytimeLATE, 2536.528, 5511.759),
    ],
)
def test_401k_matches_doubleml(cls, estimate, error):
    data = fetch_401k()
    logit = make_pipeline(StandardScaler(), LogisticRegression(tol=1e-10, max_iter=1000))
    model, arms = cls(LinearRegression(), logit), {"treatment": data.instrument}
    if cls is AnytimeLATE:
        model.set_params(instrument_model=logit)
        arms = {"treatment": data.treatment, "instrument": data.instrument}
    with pytest.warns(OrderWarning, match="sorted by"):
        model.fit(data.X, data.y, folds=np.arange(len(data.y)) % 5, **arms)
    assert model.estimate_ == pytest.approx(estimate, abs=error / 1000)
    assert model.std_error_ == pytest.approx(error, abs=error / 1000)


def plain_scores(cls, X, y, treatment, folds, instrument=None):
    def learn(target, among=True):
        predicted = np.empty(len(y))
        for k in set(folds):
            train = (folds != k) & among
            predicted[folds == k] = (
                LinearRegression().fit(X[train], target[train]).predict(X[folds == k])
            )
        return predicted

    def difference(target, arm):
        e, g0, g1 = learn(arm), learn(target, arm == 0), learn(target, arm == 1)
        return g1 - g0 + arm * (target - g1) / e - (1 - arm) * (target - g0) / (1 - e)

    a, e = treatment, learn(treatment)
    if cls is AnytimeATE:
        return np.ones(len(y)), difference(y, a), np.where(a, 1 / e, 1 / (1 - e))
    if cls is AnytimeATT:
        return a, (a - e) / (1 - e) * (y - learn(y, a == 0)), (a - e) / (1 - e)
    if cls is AnytimePLR:
        return (a - e) ** 2, (a - e) * (y - learn(y)), a - e
    gain = 1 / np.where(instrument, learn(instrument), 1 - learn(instrument))
    return difference(a, instrument), difference(y, instrument), gain


def plain_floor(score, gain, arm):
    """What the variance floor adds to the score's mean square, and the third moment it borrows."""
    scale = np.array([np.mean(gain[arm == k] ** 2) for k in (0, 1)])[arm]
    noise = score**2 / scale
    own = np.array([noise[arm == k].mean() for k in (0, 1)])[arm]
    share = np.minimum(1, 10 * np.mean(noise**2) / noise.mean() ** 2 / np.bincount(arm)[arm])
    moved, sign = share * (noise.mean() - own), 2 * arm - 1
    skewness = np.mean(sign * score**3 / scale**1.5) / noise.mean() ** 1.5
    third = np.mean(sign * share * skewness * (scale * (own + moved.clip(0))) ** 1.5)
    return max(np.mean(scale * moved) - 0.02 * np.mean(score**2), 0), third


def plain_estimate(slope, value, floor):
    theta = value.sum() / slope.sum()
    variance = np.mean((value - theta * slope) ** 2)
    return theta, variance / slope.mean() ** 2, (variance + floor) / slope.mean() ** 2


@pytest.mark.parametrize("method", ["dml1", "dml2"])
@pytest.mark.parametrize("cls", SCALAR)
def test_path_matches_a_plain_implementation(cls, method):
    data, folds = arguments(cls, 600), np.arange(600) % 3
    options = {"interval": "wald"} if cls is AnytimeLATE else {}
    model = linear(cls, method=method, **options).fit(**data, folds=folds)
    slope, value, gain = plain_scores(cls, folds=folds, **data)
    score = value - slope * (slope @ value) / (slope @ slope)
    arm = data.get("instrument", data["treatment"]).astype(int)
    rho2 = 8.211968 / 5000
    for n in (120, 333, 600):
        groups = [folds[:n] == k for k in range(3)] if method == "dml1" else [slice(None)]
        floor, third = plain_floor(score[:n], gain[:n], arm[:n])
        theta, variance, floored = np.mean(
            [plain_estimate(slope[:n][g], value[:n][g], floor) for g in groups], axis=0
        )
        spread = n * rho2 + 1
        width = np.sqrt(floored * 2 * spread / (n**2 * rho2) * np.log(np.sqrt(spread) / 0.05))
        rate = third / slope[:n].mean() ** 3 / (2 * floored**2)
        ends = stretched(theta, width, rate)
        row = model.confidence_sequence().loc[n]
        assert row[["estimate", "lower", "upper"]].tolist() == pytest.approx(
            [theta, *ends], abs=1e-6
        )
    error = np.sqrt(variance / 600)
    assert model.confidence_interval() == pytest.approx(norm.interval(0.95, theta, error))
    assert model.fixed_p_value_ == pytest.approx(2 * norm.sf(abs(theta) / error))


def test_score_interval_matches_a_search_over_effects():
    data, folds = arguments(AnytimeLATE, 900, strength=0.6), np.arange(900) % 3
    slope, value, _ = plain_scores(AnytimeLATE, folds=folds, **data)
    grid = np.linspace(-3, 9, 6001)
    scores = value - grid[:, None] * slope
    kept = grid[np.abs(scores.mean(1)) < norm.ppf(0.975) * scores.std(1) / 30]
    model = linear(AnytimeLATE).fit(**data, folds=folds)
    assert model.confidence_interval() == pytest.approx((kept[0], kept[-1]), abs=0.002)


def test_job_training_experiment():
    frame = nsw_mixtape.load_pandas().data.sample(frac=1, random_state=0)
    X = frame[["age", "educ", "black", "marr", "re74", "re75"]]
    model = AnytimeATE(propensity=185 / 445, planned_n=445)
    model.partial_fit(X, frame["re78"], treatment=frame["treat"])
    # The difference in means of Dehejia and Wahba (1999).
    assert abs(model.estimate_ - 1794) < model.std_error_ < 800


def test_college_proximity_is_too_weak_to_bound_the_effect_early():
    frame = close_college.load_pandas().data.sample(frac=1, random_state=0)
    model = AnytimeLATE(planned_n=3000).fit(
        frame[["black", "smsa", "south", "married"]],
        frame["lwage"],
        treatment=frame["educ"] > 12,
        instrument=frame["nearc4"],
    )
    assert model.estimate_ > 0
    assert model.confidence_sequence()["upper"].iloc[0] == np.inf
