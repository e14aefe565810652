import numpy as np
import pytest

from sklearn_avi.datasets import make_panel_experiment
from tests.panel.plain import fitted


def test_outcomes_are_the_sum_of_the_stated_effects():
    untreated = make_panel_experiment(5, 6, effect=0, random_state=1, outcome_state=7)
    data = make_panel_experiment(5, 6, effect=2, random_state=2, outcome_state=7)
    gain, arms = (data.y - untreated.y).reshape(6, 5), data.treatment.reshape(6, 5)
    assert not np.array_equal(data.treatment, untreated.treatment)
    for t in range(6):
        np.testing.assert_allclose(gain[t], data.effects[t::-1] @ arms[: t + 1], atol=1e-12)


@pytest.mark.parametrize("group_size", [1, 3])
@pytest.mark.parametrize("assignment", ["independent", "sticky", "adaptive", "cooldown"])
def test_stated_chances_are_the_true_ones(assignment, group_size):
    data = make_panel_experiment(3001, 8, assignment=assignment, group_size=group_size)
    shares = data.frame.groupby(data.propensity.round(6))["treatment"].mean()
    np.testing.assert_allclose(shares, shares.index, atol=0.07)
    table = fitted(data.frame, "groups", lag=1, later={0: 1.0}, alpha=0.001).by_lag()
    assert table.loc[1, "lower"] < data.effects[1] < table.loc[1, "upper"]


def test_groups_change_only_when_asked():
    for regroup in (True, False):
        groups = make_panel_experiment(20, 2, group_size=2, regroup=regroup).groups
        assert np.array_equal(groups[:20], groups[20:]) != regroup


@pytest.mark.parametrize("bad", [{"n_units": 0}, {"propensity": 1}, {"assignment": "bandit"}])
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        make_panel_experiment(**bad)
