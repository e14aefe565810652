import math
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from sklearn_avi import FitWarning, LTOResiduals, LTOTest, SyntheticControl
from sklearn_avi.core.inversion import covered_enough
from sklearn_avi.counterfactual.residuals.frames import Matches
from tests.counterfactual.cases import random_panel

CHANCES = pd.Series(np.arange(1, 9) / 36, random_panel().columns)
VARIANTS = [
    {},
    {"powered": True},
    {"rank_sum": True},
    {"rank_sum": True, "powered": True},
    {"propensities": CHANCES},
    {"statistic": "mean_gap"},
    {"statistic": "mean_gap", "alternative": "greater"},
    {"statistic": "mean_gap", "alternative": "less", "rank_sum": True},
    {"statistic": lambda before, after: after.max()},
]


def matches(panel, model=None, **options):
    return LTOResiduals(model, **{"treated": "u0", "start": 20} | options).fit_transform(panel)


def shifted(effect, **options):
    panel = random_panel(**options)
    panel.loc[20:, "u0"] += effect
    return panel


@pytest.mark.parametrize("leave_out", [2, 3])
def test_p_values_are_those_of_a_plain_implementation(leave_out):
    panel = shifted(0.8)
    rivals = list(combinations(panel.columns[1:], leave_out))

    def gaps(unit, match):
        X = panel.drop(columns=["u0", *match]).to_numpy()
        y = panel[unit].to_numpy()
        return y - Ridge().fit(X[:20], y[:20]).predict(X)

    residuals = np.array([[gaps(unit, match) for unit in ("u0", *match)] for match in rivals])
    before, after = residuals[..., :20], residuals[..., 20:]
    frame = matches(panel, Ridge(), leave_out=leave_out)
    for options, scores in [
        ({}, (after**2).mean(-1) / (before**2).mean(-1)),
        ({"statistic": "mean_gap"}, abs(after.mean(-1))),
        ({"statistic": "mean_gap", "alternative": "greater"}, after.mean(-1)),
        ({"statistic": "mean_gap", "alternative": "less"}, -after.mean(-1)),
        ({"statistic": lambda b, a: a[0] - b[-1]}, abs(after[..., 0] - before[..., -1])),
    ]:
        beaten = scores[:, :1] > scores[:, 1:]
        lost = ~beaten.all(axis=1)
        test = LTOTest(**options).fit(frame)
        assert test.p_value_ == pytest.approx(lost.mean())
        assert test.matches_["rivals"].tolist() == rivals
        np.testing.assert_allclose(test.matches_["statistic"], scores[:, 0])
        rank_sum = np.mean(2 / leave_out * (leave_out - beaten.sum(axis=1)))
        assert LTOTest(**options, rank_sum=True).fit(frame).p_value_ == pytest.approx(
            min(rank_sum, 1)
        )
        if leave_out == 2:
            mass = np.array([2 * CHANCES[list(match)].prod() for match in rivals])
            total = (1 - CHANCES["u0"]) ** 2 - (CHANCES[1:] ** 2).sum()
            weighted = LTOTest(**options, propensities=CHANCES[::-1]).fit(frame)
            assert weighted.p_value_ == pytest.approx(mass @ lost / total)


class NoShortcut(SyntheticControl):
    """A subclass may fit in any way, so it is refitted for every member of every match."""


@pytest.mark.filterwarnings("ignore::sklearn_avi.FitWarning")
@pytest.mark.parametrize("options", [{}, {"fit_intercept": True}, {"penalty": 0.05}])
@pytest.mark.parametrize(
    ("n_before", "leave_out", "counts"), [(20, 2, False), (2, 2, False), (3, 2, True), (8, 3, True)]
)
def test_the_shortcut_gives_the_p_value_of_refitting_everything(
    n_before, leave_out, counts, options
):
    panel = random_panel(7, seed=n_before)[20 - n_before :]
    panel = panel.round() if counts else panel
    steps = [
        LTOResiduals(model(**options), treated="u0", start=20, leave_out=leave_out)
        for model in (SyntheticControl, NoShortcut)
    ]
    quick, slow = (step.fit_transform(panel) for step in steps)
    assert steps[0].n_fits_ <= steps[1].n_fits_ == 1 + (leave_out + 1) * math.comb(6, leave_out)
    np.testing.assert_allclose(quick["residual"], slow["residual"], atol=1e-9)
    for statistic in ("mspe_ratio", "mean_gap"):
        assert LTOTest(statistic).fit(quick).p_value_ == LTOTest(statistic).fit(slow).p_value_


@given(st.integers(0, 10**6), st.sampled_from([1e-6, 1e6]))
def test_order_level_and_unit_of_measure_change_nothing(seed, scale):
    panel = shifted(1, seed=seed)
    other = scale * (panel.sample(frac=1, axis=1, random_state=seed) + 50)
    first, second = (LTOTest("mean_gap").fit(matches(p)) for p in (panel, other))
    assert first.p_value_ == second.p_value_
    np.testing.assert_allclose(
        second.confidence_interval(), scale * np.array(first.confidence_interval())
    )


@pytest.mark.parametrize("options", VARIANTS)
def test_an_effect_is_tested_by_taking_it_out(options):
    path = np.linspace(0, 6, 10)
    test = LTOTest(**options).fit(matches(shifted(path)))
    untreated = LTOTest(**options).fit(matches(shifted(0)))
    expected = untreated.p_value_, untreated.powered_p_value_, untreated.rejected_
    assert test.test(path) == test.test(pd.Series(path, range(20, 30))) == expected
    assert LTOTest(**options, null=3).fit(matches(shifted(3))).p_value_ == untreated.p_value_


@pytest.mark.parametrize("options", VARIANTS)
@pytest.mark.parametrize("alpha", [0.05, 0.3])
def test_the_confidence_set_is_what_the_test_accepts(options, alpha):
    test = LTOTest(**options, alpha=alpha).fit(matches(shifted(2)))
    pieces = test.confidence_set()
    ends = np.ravel(pieces)
    assert test.confidence_interval() == (ends[0], ends[-1])
    assert np.isinf(ends).any() == ("alternative" in options)
    ends = ends[np.isfinite(ends)]
    for effect in [*np.linspace(-3, 7, 41), *(ends - 1e-6), *(ends + 1e-6)]:
        assert test.test(effect).rejected != any(low <= effect <= high for low, high in pieces)


def test_a_set_can_have_several_pieces():
    low, high = np.array([0, 1, 2, 5, 6, np.nan]), np.array([1, 3, 3, 8, 7, np.nan])
    assert covered_enough(low, high, np.ones(6), lambda n: n >= 2) == [(1, 1), (2, 3), (6, 7)]


def test_it_says_when_no_constant_effect_fits():
    test = LTOTest().fit(matches(shifted(np.linspace(-50, 50, 10))))
    assert test.confidence_set() == []
    with pytest.warns(FitWarning, match="Every constant effect is rejected"):
        assert test.confidence_interval() == (np.inf, -np.inf)
    assert "Every constant effect" in test.summary().notes[0]


def with_losses(n_units, lost):
    """A frame in which the treated unit loses just the matches that ``lost`` marks."""
    members = np.array([(0, *pair) for pair in combinations(range(1, n_units), 2)])
    residuals = np.ones((2, *members.shape))
    residuals[1, :, 0] = np.where(lost, 0.5, 2)
    phase, units = np.array(["train", "post"]), tuple(range(n_units))
    observed = np.zeros((2, n_units))
    return Matches(
        pd.RangeIndex(2), phase, units, observed, np.zeros(2), members, residuals
    ).to_frame()


@pytest.mark.parametrize(
    ("n_units", "n_lost", "naive", "powered"),
    [(17, 6, True, True), (17, 7, False, True), (17, 8, False, False), (18, 8, False, False)],
)
def test_the_powered_test_rejects_strictly_below_the_next_step(n_units, n_lost, naive, powered):
    frame = with_losses(n_units, np.arange(math.comb(n_units - 1, 2)) < n_lost)
    test = LTOTest(powered=True).fit(frame)
    assert (test.p_value_ <= 0.05, test.powered_p_value_ <= 0.05) == (naive, powered)
    assert (LTOTest().fit(frame).rejected_, test.rejected_) == (naive, powered)
    assert "which is more than alpha" in test.summary().guarantee


@pytest.mark.parametrize("statistic", ["mspe_ratio", "mean_gap"])
@pytest.mark.filterwarnings("ignore:The counterfactual fits")
def test_equal_outcomes_give_no_evidence(statistic):
    test = LTOTest(statistic).fit(matches(random_panel() * 0 + 0.1))
    assert (test.p_value_, test.confidence_interval()) == (1, (0, 0))


def test_perfect_fits_tie_against_the_treated_unit():
    panel = shifted(100)
    panel[:20] = 1.0
    with pytest.warns(FitWarning, match="fits 'u0', 'u1'.*perfectly"):
        test = LTOTest().fit(matches(panel))
    assert (test.p_value_, test.confidence_interval()) == (1, (-np.inf, np.inf))
    assert test.plot(kind="statistic").collections
    assert LTOTest("mean_gap").fit(matches(panel)).p_value_ == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "rmspe"}, "unless a function, must be one of 'mspe_ratio'"),
        ({"statistic": lambda before, after: after}, "one number"),
        ({"statistic": lambda before, after: np.nan}, "not NaN"),
        ({"alternative": "less"}, "needs statistic='mean_gap'"),
        ({"powered": "no"}, "True or False"),
        ({"propensities": CHANCES.to_numpy()}, "mapping or Series"),
        ({"propensities": CHANCES[:7]}, "no value for 'u7'"),
        ({"propensities": 2 * CHANCES}, "sum to 1"),
        ({"propensities": CHANCES - 1 / 36}, "strictly between"),
        ({"propensities": CHANCES, "powered": True}, "size bound is known only"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        LTOTest(**options).fit(matches(random_panel()))


@pytest.mark.parametrize("effect", [[1, 2], np.nan, pd.Series(np.zeros(10)), "large"])
def test_bad_effects_are_refused(effect):
    with pytest.raises(ValueError, match="effect"):
        LTOTest().fit(matches(random_panel())).test(effect)


@pytest.mark.parametrize("kind", ["gaps", "statistic", "sensitivity", "counterfactual"])
def test_plots_in_a_pipeline(kind):
    pipeline = make_pipeline(LTOResiduals(treated="u0", start=20), LTOTest(alpha=0.3))
    assert pipeline.fit(shifted(1.5))[-1].plot(kind=kind).get_legend().get_texts()


@pytest.mark.filterwarnings("ignore::sklearn_avi.FitWarning")
@pytest.mark.parametrize("statistic", ["mspe_ratio", "mean_gap"])
def test_set_and_test_agree_on_a_panel_without_noise(statistic):
    panel = pd.DataFrame(np.arange(20)[:, None] * 0.1 + np.arange(8) * 1.3)
    panel.loc[15:, 3] += 5
    test = LTOTest(statistic, null=5).fit(LTOResiduals(treated=3, start=15).fit_transform(panel))
    low, high = test.confidence_interval()
    assert low <= 5 <= high
    assert not test.test(dict.fromkeys(range(15, 20), 5)).rejected


def test_the_plotted_gap_is_the_estimate():
    step = LTOResiduals(treated="u0", start=20)
    test = LTOTest().fit(step.fit_transform(random_panel()))
    assert test.plot().lines[0].get_ydata()[20:].mean() == pytest.approx(test.estimate_)
