import pytest

from sklearn_avi.datasets import make_ab_test, make_confounded, make_noncompliance


def gap(frame, column, arm):
    return frame.groupby(arm)[column].mean().diff().iloc[-1]


@pytest.mark.parametrize("base_rate", [None, 0.1])
def test_ab_test_has_its_stated_effect(base_rate):
    data = make_ab_test(400_000, effect=0.05, base_rate=base_rate)
    assert gap(data.frame, "y", "treatment") == pytest.approx(data.effect, abs=0.015)


def test_noncompliance_has_its_stated_effect_but_only_through_the_instrument():
    frame = make_noncompliance(200_000).frame
    wald = gap(frame, "y", "instrument") / gap(frame, "treatment", "instrument")
    assert wald == pytest.approx(3, abs=0.03)
    assert abs(gap(frame, "y", "treatment") - 3) > 0.05


def test_confounding_vanishes_at_gamma_one():
    confounded, clean = (make_confounded(200_000, gamma=g, n_features=1).frame for g in (2, 1))
    assert gap(confounded, "y", "treatment") > 0.5
    assert gap(clean, "y", "treatment") == pytest.approx(-0.5, abs=0.15)
