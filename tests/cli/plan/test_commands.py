from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sklearn_avi import plan_stream
from sklearn_avi.cli.learners import make_learners

pytestmark = pytest.mark.slow


RNG = np.random.default_rng(0)
PILOT = pd.DataFrame({"user": RNG.integers(900, size=2000), "before": RNG.normal(size=2000)})
PILOT["spend"] = (20 + 2 * PILOT["before"] + RNG.normal(size=2000)).round(2)


def test_the_plan_is_the_library_s(run, write):
    flags = "--unit user --covariates before --learner linear --propensity 1/4 --power 90%"
    found = run(
        f"plan {write(PILOT)} --outcome spend --lift 0.5% {flags} --boundary mixture --json"
    )
    plan = plan_stream(
        PILOT["spend"],
        lift=0.005,
        groups=PILOT["user"],
        X=PILOT[["before"]],
        outcome_model=make_learners("linear")[0],
        propensity=0.25,
        power=0.9,
        boundary="mixture",
    )
    for name in ("planned_n", "planned_groups", "expected_n", "variance_reduction"):
        assert found.json[name] == pytest.approx(getattr(plan, name))
    assert f"--boundary mixture --planned-n {plan.planned_n}." in found.json["finding"]


def test_a_plan_by_unit_is_per_row_and_sends_you_to_that_analysis(run, write):
    line = f"plan {write(PILOT)} --outcome spend --unit user --effect 1 --propensity 1/4 --json"
    finding = run(line).json["finding"]
    assert "an effect of 1 on the mean per row" in finding
    flags = finding.partition("the ate command and ")[2].partition(". ")[0]
    write(PILOT.assign(on=1 * (PILOT["user"] % 4 == 0)))
    found = run(f"ate data.csv --outcome spend --treatment on {flags} --json").json
    assert (found["data"]["unit"], found["boundary"]) == ("user", "planned")
    assert "AnytimeATE" not in finding


def test_rows_give_an_effect_a_curve_and_a_report(run, write):
    found = run(
        f"plan {write(PILOT)} --outcome spend --n 90000 --json --output a.csv --report a.html"
    )
    effect = plan_stream(PILOT["spend"], n=90_000).detectable_effect
    assert found.json["detectable_effect"] == pytest.approx(effect)
    curve = pd.read_csv("a.csv", index_col="planned_n")
    assert curve.loc[90_000, "planned"] == pytest.approx(0.8, abs=0.005)
    assert "Power against rows" in Path("a.html").read_text(encoding="utf-8")


def test_a_lift_of_a_logged_outcome_is_a_share_of_the_outcome_itself(run, write):
    found = run(f"plan {write(PILOT)} --outcome spend --log --lift -0.1% --json").json
    assert found["detectable_effect"] == pytest.approx(np.log(0.999))
    assert found["detectable_lift"] == pytest.approx(-0.001)
    assert found["pilot_mean"] == pytest.approx(np.log(PILOT["spend"]).mean())


def test_a_lift_without_its_percent_sign_is_queried(run, write):
    assert "is a rise of 500%" in run(f"plan {write(PILOT)} --outcome spend --lift 5").err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--outcome spend", "exactly one of --lift, --effect and --n"),
        ("--outcome spend --lift 2% --n 500", "exactly one"),
        ("--outcome spend --lift much", "--lift must be a number"),
        ("--outcome spend --effect 1,500", "Write 1500 or 1.5000"),
        ("--outcome spend --lift -5", "above -100%"),
        ("--outcome spend --effect 1 --power 80", "--power must lie between 0 and 1"),
        ("--outcome spend --effect 1 --unit spend", "named twice"),
        ("--outcome before --lift 2%", "Use --effect instead"),
    ],
)
def test_bad_flags_are_named(run, write, flags, message):
    assert message in run(f"plan {write(PILOT)} {flags}").refusal
