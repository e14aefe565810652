import numpy as np
import pandas as pd
import pytest

from sklearn_avi import to_panel
from sklearn_avi.datasets import make_factor_panel


@pytest.mark.parametrize("effect", [2.0, [1.0, 2.0, 4.0], lambda k: 2.0 ** (k - 1)])
def test_effect_is_all_that_treatment_changes(effect):
    data = make_factor_panel(4, 5, 3, effect=effect)
    change = data.panel - make_factor_panel(4, 5, 3, effect=0).panel
    np.testing.assert_allclose(change.loc[data.start :, data.treated], data.effect)
    assert np.count_nonzero(change) == 3
    assert np.asarray(data.effect).tolist() in (2.0, [1.0, 2.0, 4.0])


def test_long_table_is_the_panel():
    data = make_factor_panel(12, 5, 3)
    panel = to_panel(data.frame, unit=data.unit, period=data.period, outcome=data.outcome)
    pd.testing.assert_frame_equal(panel, data.panel, check_like=True)


def test_noise_and_factors_have_the_stated_moments():
    noise = make_factor_panel(5000, 2, 0, n_factors=0, noise=2, noise_autocorrelation=0.5).panel
    np.testing.assert_allclose(np.cov(noise), [[4, 2], [2, 4]], atol=0.25)
    shared = make_factor_panel(9, 5000, 0, noise=0, factor_autocorrelation=0.75).panel
    assert np.linalg.matrix_rank(shared) == 3
    assert shared["treated"].autocorr() == pytest.approx(0.75, abs=0.03)


@pytest.mark.parametrize("bad", [{"effect": [1, 2]}, {"noise_autocorrelation": 1}, {"n_pre": 0}])
def test_bad_parameter_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        make_factor_panel(**bad)
