import math
import sys

import numpy as np
import pytest

from sklearn_avi import LTOTest
from sklearn_avi.placebo.sensitivity import Sensitivity
from tests.placebo.test_leave_out import with_losses


def fitted(n_units=8, n_lost=1, **options):
    lost = np.arange(math.comb(n_units - 1, 2)) < n_lost
    return LTOTest(**options).fit(with_losses(n_units, lost))


def test_one_lost_match_by_hand():
    # The two rivals and the treated unit take the most they can, and one other takes the excess.
    rival, other = 1.2 / 8, 1 / (1.2 * 8)
    last = 1 - 3 * rival - 4 * other
    expected = 2 * rival**2 / ((1 - rival) ** 2 - 2 * rival**2 - 4 * other**2 - last**2)
    assert fitted().max_p_value(1.2) == pytest.approx(expected)


def test_no_allowed_propensities_beat_the_search():
    rng = np.random.default_rng(0)
    frame = with_losses(8, rng.random(21) < 0.3)
    test = LTOTest().fit(frame)
    for chances in rng.dirichlet(np.full(8, 10), 20):
        gamma = max(8 * chances.max(), 1 / (8 * chances.min()))
        weighted = LTOTest(propensities=dict(enumerate(chances))).fit(frame)
        assert test.max_p_value(gamma) >= weighted.p_value_
        assert weighted.max_p_value(1) == pytest.approx(weighted.p_value_)


def test_the_curve_rises_from_the_p_value_through_alpha_at_the_breakdown():
    test = fitted(17, 3)
    curve = test.sensitivity_curve()
    assert curve["max_p_value"].iloc[0] == pytest.approx(test.p_value_)
    assert curve["max_p_value"].is_monotonic_increasing
    assert curve["size_bound"].is_monotonic_increasing
    assert test.max_p_value(test.breakdown_gamma()) == pytest.approx(0.05, abs=1e-6)


def test_breakdown_at_the_extremes():
    assert fitted(n_lost=0).breakdown_gamma() == np.inf
    assert fitted(n_lost=0).max_p_value(5) == 0
    assert fitted(n_lost=5).breakdown_gamma() == 1
    assert fitted(alpha=0.9).breakdown_gamma() > 8


def test_scip_corrects_a_search_that_falls_short(monkeypatch):
    pytest.importorskip("pyscipopt")
    test = fitted(10, 2, alpha=0.1)
    gamma, p_value = test.breakdown_gamma(), test.max_p_value(1.5)
    search = Sensitivity.search

    def timid(self, gamma, hint=None):
        return search(self, gamma if hint is not None else gamma**0.8, hint)

    monkeypatch.setattr(Sensitivity, "search", timid)
    assert test.breakdown_gamma() > gamma + 0.05
    assert test.breakdown_gamma(certify=True) == pytest.approx(gamma, abs=1e-3)
    assert test.max_p_value(1.5, certify=True) == pytest.approx(p_value, abs=1e-5)


def test_an_unfinished_proof_is_an_error():
    pytest.importorskip("pyscipopt")
    with pytest.raises(TimeoutError, match="neither proved nor refuted"):
        fitted(30, 100).max_p_value(1.5, certify=True, time_limit=1e-9)


def test_missing_scip_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(ImportError, match=r"sklearn-avi\[scip\]"):
        fitted().breakdown_gamma(certify=True)


def test_refusals():
    with pytest.raises(ValueError, match="gamma"):
        fitted().max_p_value(0.5)
    with pytest.raises(ValueError, match="rank_sum=False"):
        fitted(rank_sum=True).breakdown_gamma()
