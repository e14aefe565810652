import numpy as np
import pytest
from scipy.stats import kstest

from sklearn_avi import (
    DifferenceInDifferences,
    FitWarning,
    HoldoutResiduals,
    InTimeResiduals,
    PlaceboResiduals,
    PlaceboTest,
    PowerWarning,
    make_monitor,
)
from tests.counterfactual.cases import random_panel


def placebos(panel, model=None, **options):
    return PlaceboResiduals(model, **{"treated": "u0", "start": 20} | options).fit_transform(panel)


@pytest.mark.parametrize(
    ("options", "score"),
    [
        ({}, lambda r: (r[20:] ** 2).mean() / (r[:20] ** 2).mean()),
        ({"statistic": "mean_gap"}, lambda r: r[20:].mean().abs()),
        ({"statistic": "mean_gap", "alternative": "greater"}, lambda r: r[20:].mean()),
        ({"statistic": lambda b, a: a[-1], "alternative": "less"}, lambda r: -r.iloc[-1]),
    ],
)
def test_p_values_are_ranks(options, score):
    frame = placebos(random_panel(25), holdout=5)
    scores = score(frame["residual"])
    exact, approximate, randomized = (
        PlaceboTest(**options, kind=kind).fit(frame)
        for kind in ("exact", "approximate", "randomized")
    )
    np.testing.assert_allclose(exact.statistics_, scores)
    assert exact.p_value_ == (scores >= scores.iloc[0]).mean()
    assert approximate.p_value_ == pytest.approx(exact.p_value_ - 1 / 25)
    assert approximate.p_value_ < randomized.p_value_ < exact.p_value_
    assert [t.size_bound_ for t in (exact, approximate, randomized)] == [1 / 25, 2 / 25, 0.05]
    assert exact.estimate_ == pytest.approx(frame["residual"].iloc[20:, 0].mean())
    assert "more than alpha" in approximate.summary().guarantee


def test_the_default_seed_draws_afresh_for_each_study():
    def draw(panel):
        frame = placebos(panel, DifferenceInDifferences())
        return 4 * PlaceboTest(kind="randomized").fit(frame).p_value_ % 1

    assert (
        kstest([draw(random_panel(4, seed=seed)) for seed in range(40)], "uniform").pvalue > 0.001
    )
    assert draw(random_panel(4)) == draw(100 * random_panel(4).iloc[:, ::-1])


def test_twelve_units_cannot_reach_five_percent():
    with pytest.warns(PowerWarning, match=r"smallest possible p-value is 0\.0833.*LTOTest"):
        test = PlaceboTest().fit(placebos(random_panel(12)))
    assert "cannot reject" in test.summary().notes[0]


def test_ties_that_differ_by_rounding_count_against_the_treated_unit():
    panel = random_panel(20) * 0
    panel.loc[20:22, ["u0", "u1"]] = [[0.1, 0.3], [0.2, 0.2], [0.3, 0.1]]
    for treated in ("u0", "u1"):
        frame = placebos(panel, DifferenceInDifferences(), treated=treated)
        assert PlaceboTest("mean_gap").fit(frame).p_value_ == 2 / 20


def test_perfect_fits_are_ranked_and_warned_about():
    panel = random_panel(20) * 0 + 3
    with pytest.warns(FitWarning, match="perfectly"):
        assert PlaceboTest().fit(placebos(panel)).p_value_ == 1
    panel.loc[20:, "u0"] = 9
    with pytest.warns(FitWarning, match="perfectly"):
        test = PlaceboTest().fit(placebos(panel))
    assert (test.p_value_, test.statistics_["u0"]) == (1, np.inf)
    assert "u0 (infinite)" in [t.get_text() for t in test.plot(kind="statistic").get_yticklabels()]


def test_several_treated_units_are_ranked_among_sets():
    panel = random_panel(10)
    panel.loc[20:, ["u2", "u7"]] += 10
    test = PlaceboTest().fit(placebos(panel, DifferenceInDifferences(), treated=["u7", "u2"]))
    assert (test.p_value_, test.statistics_.index[0]) == (1 / 45, ("u2", "u7"))
    assert "45 sets" in test.summary().assumption


def test_in_time_compares_each_start_over_its_own_horizon():
    panel = random_panel(n_periods=70)
    panel.loc[60:, "u0"] += 8
    step = InTimeResiduals(treated="u0", start=60, candidates=range(20, 60, 2), horizon=2)
    monitor = make_monitor(step, PlaceboTest()).fit(panel)
    squares = step.transform(panel)["residual", "placebo", 30] ** 2
    assert monitor.statistics_[30] == pytest.approx(squares[30:32].mean() / squares[:30].mean())
    assert monitor.p_value_ == 1 / 21
    assert monitor.summary().title == "Exact placebo test in time"
    assert "the last of" in monitor.summary().notes[0]
    assert monitor.plot().lines[0].get_label() == "start 60"


@pytest.mark.parametrize("kind", ["gaps", "statistic", "counterfactual"])
def test_plots(kind):
    assert PlaceboTest().fit(placebos(random_panel(30))).plot(kind=kind).get_legend().get_texts()


def test_refusals():
    panel = random_panel(20)
    with pytest.raises(ValueError, match="null=0 only"):
        PlaceboTest(null=1).fit(placebos(panel))
    with pytest.raises(ValueError, match="kind"):
        PlaceboTest(kind="best").fit(placebos(panel))
    with pytest.raises(ValueError, match="from start on, but the periods run from 0 to 29"):
        PlaceboTest().fit(placebos(panel, start=40))
    with pytest.raises(ValueError, match="before start"):
        PlaceboTest().fit(placebos(panel)[20:])
    with pytest.raises(ValueError, match=r"PlaceboResiduals.*got the output of HoldoutResiduals"):
        PlaceboTest().fit(HoldoutResiduals(treated="u0", start=20).fit_transform(panel))


def test_the_plotted_gap_in_time_ends_with_the_horizon():
    step = InTimeResiduals(treated="u0", start=20, candidates=[10, 15], horizon=3)
    test = PlaceboTest(alpha=0.5).fit(step.fit_transform(random_panel()))
    observed, expected = (line.get_ydata() for line in test.plot(kind="counterfactual").lines)
    assert np.mean((observed - expected)[20:]) == pytest.approx(test.estimate_)
