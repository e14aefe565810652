"""Numbers against a plain implementation and reference values, and their invariants."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from sklearn_avi import AviWarning, DynamicEffect, FitWarning, fixed_effects_estimates
from sklearn_avi.datasets import make_panel_experiment
from tests.panel.plain import columns, fitted, plain_scores, plain_std_error

FRAME = make_panel_experiment(12, 16, assignment="adaptive", level=5, unit_spread=1).frame
RAGGED = FRAME.sample(frac=0.85, random_state=0)


@pytest.mark.filterwarnings("ignore:.*rest on fewer than")
@pytest.mark.parametrize("baseline", ["past", None])
@pytest.mark.parametrize(
    "estimand",
    [
        {"lag": 0},
        {"lag": 2},
        {"lag": 2, "later": "uniform"},
        {"lag": 3, "path": (1, 1), "reference": (0, 0), "later": "uniform"},
    ],
    ids=str,
)
def test_unbalanced_panel_matches_the_plain_implementation(estimand, baseline):
    # No path of two arms is then rare enough for a floor under its variance.
    frame = RAGGED.assign(propensity=RAGGED["propensity"].clip(0.25, 0.75))
    scores, n_classes = plain_scores(frame, baseline=baseline, **estimand), estimand["lag"] + 1
    effect = fitted(frame, baseline=baseline, **estimand)
    assert effect.n_windows_ == len(scores)
    assert effect.estimate_ == pytest.approx(np.mean(list(scores.values())))
    assert effect.std_error_ == pytest.approx(plain_std_error(scores, n_classes))
    published = fitted(frame, baseline=baseline, variance="published", **estimand)
    assert published.std_error_ == pytest.approx(plain_std_error(scores, 1))
    for level, table in enumerate([effect.by_unit(), effect.by_period()]):
        assert list(table.index) == sorted({cell[level] for cell in scores})
        for label, row in table.iterrows():
            own = {cell: score for cell, score in scores.items() if cell[level] == label}
            assert row["estimate"] == pytest.approx(np.mean(list(own.values())))
            assert row["std_error"] == pytest.approx(plain_std_error(own, n_classes) or np.inf)


def test_changing_groups_match_sums_over_pairs():
    frame = make_panel_experiment(12, 8, group_size=3, level=2).frame
    group = frame.set_index(["unit", "period"])["groups"]
    scores, variance = plain_scores(frame, 1), np.zeros(2)
    for t in range(1, 8):
        first, later = sum(scores[i, t] ** 2 for i in range(12)), 0.0
        for i, j in combinations(range(12), 2):
            if group[i, t - 1] == group[j, t - 1]:
                first += 2 * scores[i, t] * scores[j, t]
            elif group[i, t] == group[j, t]:
                later += 2 * scores[i, t] * scores[j, t]
        variance[t % 2] += first + max(later, 0)
    effect = fitted(frame, "groups", lag=1)
    assert effect.estimate_ == pytest.approx(np.mean(list(scores.values())))
    assert effect.std_error_ == pytest.approx(np.sqrt(variance).sum() / len(scores))


def test_copies_that_share_their_draws_add_nothing():
    both = pd.concat([FRAME, FRAME.assign(unit=FRAME["unit"] + 100)], ignore_index=True)
    single, double = fitted(FRAME, lag=1), fitted(both, "groups", lag=1)
    assert double.estimate_ == pytest.approx(single.estimate_)
    assert double.std_error_ == pytest.approx(single.std_error_)


@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e6), st.integers(0, 2), st.booleans())
def test_the_outcomes_level_and_unit_do_not_matter(shift, scale, lag, covariates):
    X = np.cos(FRAME[["unit", "period"]]) if covariates else None
    expected = fitted(FRAME, X=X, lag=lag).confidence_sequence()
    moved = fitted(FRAME.assign(y=scale * (FRAME["y"] + shift)), X=X, lag=lag).confidence_sequence()
    moved[["estimate", "lower", "upper"]] /= scale
    pd.testing.assert_frame_equal(moved, expected, rtol=1e-6, atol=1e-7)


@given(st.integers(0, 1000), st.integers(0, 2))
def test_row_order_does_not_matter(seed, lag):
    shuffled = RAGGED.sample(frac=1, random_state=seed)
    assert str(fitted(shuffled, lag=lag).summary()) == str(fitted(RAGGED, lag=lag).summary())


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_intervals_and_tests_agree(alternative):
    effect = fitted(FRAME, alternative=alternative, alpha=0.1)
    fixed, last = effect.confidence_interval(), effect.confidence_sequence().iloc[-1]
    assert np.isfinite(fixed).tolist() == [alternative != "less", alternative != "greater"]
    for name, bounds in (("fixed_p_value_", fixed), ("p_value_", last[["lower", "upper"]])):
        for bound in filter(np.isfinite, bounds):
            on_edge = fitted(FRAME, alternative=alternative, alpha=0.1, null=bound)
            assert getattr(on_edge, name) == pytest.approx(0.1)


def test_fixed_p_value_is_the_normal_one():
    effect = fitted(FRAME, lag=1)
    assert effect.fixed_p_value_ == pytest.approx(
        2 * norm.sf(abs(effect.estimate_ / effect.std_error_))
    )


def test_named_arms_and_other_codings():
    expected = fitted(FRAME, lag=1).estimate_
    for coded in (FRAME["treatment"] == 1, FRAME["treatment"] * 1.0):
        assert fitted(FRAME.assign(treatment=coded), lag=1).estimate_ == expected
    named = FRAME.assign(treatment=FRAME["treatment"].map({0: "off", 1: "on"}))
    chances = {"on": FRAME["propensity"], "off": 1 - FRAME["propensity"]}
    for propensity in (chances, pd.DataFrame(chances)):
        effect = DynamicEffect(1, path="off", reference="on")
        assert effect.fit(**columns(named), propensity=propensity).estimate_ == -expected


@pytest.mark.filterwarnings("ignore::sklearn_avi.core.warnings.OverlapWarning")
def test_a_single_arm_is_repeated_beside_a_tuple():
    whole = fitted(FRAME, lag=1, path=(1, 1), reference=(0, 0))
    assert fitted(FRAME, lag=1, path=[1, 1]).estimate_ == whole.estimate_


@pytest.mark.filterwarnings("ignore:.*rest on fewer than")
def test_zero_weights_select_windows_and_scale_is_free():
    late = FRAME.assign(sample_weight=7.0 * (FRAME["period"] >= 10))
    effect, periods = fitted(late, "sample_weight", lag=1), fitted(FRAME, lag=1).by_period()
    pd.testing.assert_frame_equal(effect.by_period(), periods.loc[10:])
    assert effect.estimate_ == pytest.approx(periods.loc[10:, "estimate"].mean())


@pytest.mark.filterwarnings("ignore::sklearn_avi.core.warnings.OverlapWarning")
def test_by_lag_matches_separate_fits():
    X = np.cos(FRAME[["unit", "period"]])
    table = fitted(FRAME, X=X, later="uniform").by_lag(2)
    for lag in range(3):
        alone = fitted(FRAME, X=X, lag=lag, later="uniform")
        assert table.loc[lag, "estimate"] == alone.estimate_
        assert tuple(table.loc[lag, ["lower", "upper"]]) == alone.confidence_interval()
    assert list(fitted(FRAME, lag=2, path=(1, 1)).by_lag().index) == [1, 2]
    assert fitted(FRAME).by_lag([99])["n_windows"].tolist() == [0]
    with pytest.raises(ValueError, match="for lag 1 only"):
        fitted(FRAME, lag=1, later={1: 1.0}).by_lag([2])


def test_averages_of_few_draws_warn():
    with pytest.warns(AviWarning, match=r"16 of 16 periods \(0, 1"):
        fitted(FRAME[FRAME["unit"] < 5]).by_period()
    with pytest.warns(AviWarning, match="12 of 12 units"):
        fitted(FRAME[FRAME["period"] < 5]).by_unit()


@pytest.mark.filterwarnings("ignore:.*rest on fewer than")
@pytest.mark.parametrize("by", [None, "lag", "period", "unit"])
def test_plots_show_the_estimates(by):
    effect = fitted(FRAME, lag=1, alternative="greater")
    table = getattr(effect, f"by_{by}" if by else "confidence_sequence")()
    np.testing.assert_allclose(
        effect.plot(kind=by or "result").lines[0].get_ydata(), table["estimate"]
    )


class TestHeartSteps:
    @pytest.fixture
    def trial(self, data_file):
        raw = pd.read_csv(data_file("heartsteps.csv"))
        frame = raw.rename(columns={"user": "unit", "decision": "period", "sent": "treatment"})
        return frame.assign(y=np.log(raw["steps"] + 0.5), propensity=0.6 * raw["available"])

    def test_reference_values(self, trial):
        rows = trial[trial["available"] == 1]
        published = fitted(rows, baseline=None)
        assert published.estimate_ == pytest.approx(0.030128, abs=5e-7)
        assert published.std_error_ == pytest.approx(0.103566, abs=5e-7)
        assert fitted(rows).std_error_ == pytest.approx(0.076, abs=1e-3)
        before = np.log(rows[["steps_before"]] + 0.5)
        assert fitted(rows, X=before).std_error_ == pytest.approx(0.070, abs=1e-3)

    def test_the_guides_example_gives_its_table(self, data_file, monkeypatch):
        guide = (Path(__file__).parents[2] / "docs" / "panel.md").read_text(encoding="utf-8")
        monkeypatch.chdir(data_file("heartsteps.csv").parent)
        names = {}
        exec(guide.partition("```python")[2].partition("```")[0], names)
        effect = names["effect"]
        assert f"as above | {effect.estimate_:.3f} | {effect.std_error_:.3f} |" in guide

    def test_impossible_rows_are_named(self, trial):
        with pytest.raises(ValueError, match="propensity is 0 in 3 rows: 332, 3842, 6416"):
            fitted(trial)

    def test_unavailable_rows_are_left_out_and_counted(self, trial):
        effect = fitted(trial.drop([332, 3842, 6416]), baseline=None)
        assert effect.estimate_ == pytest.approx(0.030128, abs=5e-7)
        assert effect.summary().to_dict()["left_out_no_chance"] == 1681


class TestFixedEffects:
    @pytest.mark.parametrize("frame", [FRAME, RAGGED], ids=["balanced", "unbalanced"])
    def test_match_regressions_on_dummies(self, frame):
        found = fixed_effects_estimates(**columns(frame))
        for value, effects in zip(found, (["unit"], ["unit", "period"]), strict=True):
            design = pd.get_dummies(frame[["treatment", *effects]], columns=effects).astype(float)
            assert value == pytest.approx(np.linalg.lstsq(design, frame["y"])[0][0], abs=1e-9)

    def test_no_variation_is_not_a_number(self):
        with pytest.warns(FitWarning, match="two-way"):
            found = fixed_effects_estimates(**columns(RAGGED.assign(treatment=RAGGED.period % 2)))
        assert np.isfinite(found.unit)
        assert np.isnan(found.two_way)

    def test_repeated_cells_are_refused(self):
        with pytest.raises(ValueError, match=r"\(0, 0\)"):
            fixed_effects_estimates([1, 2], [0, 1], [0, 0], [0, 0])

    def test_carryover_biases_them_but_not_the_design_based_estimate(self):
        frame = make_panel_experiment(2000, 20, assignment="sticky").frame
        assert min(fixed_effects_estimates(**columns(frame))) > 1.2
        low, high = fitted(frame).confidence_interval()
        assert 0.9 < low < 1 < high < 1.1
