import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm

from sklearn_avi.core.boundaries import log_e_value, mixture_variance, radius


def test_reference_radii():
    n = np.array([100, 500, 5000, 50_000])
    found = radius(n, mixture_variance(0.05, 5000), 0.05) * np.sqrt(n)
    np.testing.assert_allclose(found, [6.59920, 3.82322, 3.03512, 3.24631], atol=1e-5)


def test_e_value_is_the_normal_mixture_of_likelihood_ratios():
    n, mean, rho2 = 200, 0.17, 0.01
    mixed, _ = quad(lambda t: np.exp(t * n * mean - n * t**2 / 2) * norm.pdf(t, 0, 0.1), -1, 1)
    assert log_e_value(mean, n, rho2) == pytest.approx(np.log(mixed))


@given(st.integers(1, 10**9), st.floats(1e-6, 0.4), st.integers(10, 10**7), st.integers(1, 6))
def test_evidence_reaches_its_threshold_on_the_boundary(n, alpha, planned_n, dimension):
    rho2, threshold = mixture_variance(alpha, planned_n), pytest.approx(-np.log(alpha))
    edge = radius(n, rho2, alpha, dimension=dimension)
    assert log_e_value(edge, n, rho2, dimension=dimension) == threshold
    edge = radius(n, rho2, alpha, one_sided=True)
    assert log_e_value(edge, n, rho2, "greater") == threshold
    assert log_e_value(-edge, n, rho2, "less") == threshold
    assert log_e_value(-edge, n, rho2, "greater") == -np.inf


def test_boundary_is_tightest_at_the_planned_size():
    widths = [radius(5000, mixture_variance(0.05, planned), 0.05) for planned in (4000, 5000, 6000)]
    assert np.argmin(widths) == 1
