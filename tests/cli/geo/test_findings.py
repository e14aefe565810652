"""What ``lift`` says of a campaign that changes, and of a counterfactual that overfits."""

from pathlib import Path

import pandas as pd
import pytest

from sklearn_avi import DifferenceInDifferences
from tests.geo.panels import lifted, markets, monitor, postcodes

pytestmark = pytest.mark.slow


def test_a_win_that_is_lost_has_no_return_on_spend(run):
    panel = markets(16, noise=0.01)
    seen = lifted(panel, ["m2", "m7"], 30, [0.3] * 5 + [-0.3] * 5)
    seen.to_csv("sales.csv", index_label="day")
    line = "lift sales.csv --period day --treated m2 --treated m7 --start 30 --horizon 10"
    answer = run(f"{line} --cost 1000 --json --output path.csv --report page.html").json
    truth = (seen - panel).sum().sum() / 1000
    assert answer["rejected"]
    assert -2 < answer["return_on_spend_lower"] < truth < answer["return_on_spend_upper"]
    assert pd.read_csv("path.csv")["total_lower"].iloc[-1] == pytest.approx(answer["total_lower"])
    assert "by then" in answer["finding"]
    assert "by then" in Path("page.html").read_text(encoding="utf-8")


def test_sparse_markets_are_pointed_to_a_flag_that_works(run):
    panel, treated = postcodes(), [f"z{i}" for i in range(40)]
    panel.to_csv("orders.csv", index_label="day")
    line = "lift orders.csv --period day --start 40 --json --treated " + " --treated ".join(treated)
    assert any("--model did" in note for note in run(line).json["notes"])
    answer = run(f"{line} --model did --report page.html").json
    expected = monitor(treated, 40, estimator=DifferenceInDifferences()).fit(panel)
    assert answer["estimate"] == pytest.approx(expected.estimate_)
    assert not any("--model did" in note for note in answer["notes"])
