from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sklearn_avi import plan_markets
from sklearn_avi.cli.cells.units import unit_order
from tests.geo.panels import lifted, markets, monitor

pytestmark = pytest.mark.slow


KEPT_PLAN = Path(__file__).with_name("plan-version-1.csv")
LONG = "--unit city --period date --outcome sales"
START = "--start 2025-03-31"
TREATED = ["m1", "m6"]


def sales(treated=TREATED):
    panel = lifted(markets(10), treated, 30, 0.2)
    return panel.set_axis(pd.date_range("2025-03-01", periods=40, name="date"))


def long(panel=None):
    frame = (sales() if panel is None else panel).rename_axis(columns="city").stack()
    return frame.rename("sales").reset_index()


def saved(frame, name="sales.csv"):
    frame.to_csv(name, index=False)
    return name


@pytest.fixture
def lift(run):
    return lambda line, frame=None: run(
        f"lift {saved(long() if frame is None else frame)} {LONG} {line}"
    )


BY_NAME = f"--treated m1 --treated m6 {START}"


def test_the_geo_sales_run_as_saved(run, data_file):
    answer = run(
        "lift --unit geo --period date --outcome sales --treatment geo.group --control 1 --fill 0 "
        "--start 2015-02-16 --end 2015-03-15 --cost cost --json",
        str(data_file("salesandcost.csv")),
        f"--assignment={data_file('geoassignment.csv')}",
    ).json
    assert 0.15 < answer["lift"] < 0.19
    assert (answer["n_filled"], answer["n_treated"], answer["horizon"]) == (75, 50, 28)
    assert answer["return_on_spend"] == pytest.approx(answer["total"] / 50_000)


def test_every_way_to_name_the_treated_markets_gives_the_librarys_answer(lift):
    expected = monitor(TREATED, "2025-03-31", 8).fit(sales()).summary().to_dict()
    frame = long().assign(group=lambda f: np.where(f.city.isin(TREATED), "B", "A"))
    frame["on"] = (frame.group == "B") & frame.date.between("2025-03-31", "2025-04-07")
    saved(frame[["city", "group"]].drop_duplicates(), "groups.csv")
    for line in (
        f"{BY_NAME} --horizon 8",
        f"{START} --treatment group --control A --end 2025-04-07",
        f"{START} --treatment group --control A --assignment groups.csv --horizon 8",
        "--treatment on",
    ):
        answer = lift(f"{line} --json", frame.sample(frac=1, random_state=0)).json
        for key in ("estimate", "lower", "upper", "total", "p_value", "n_periods_left_out"):
            assert answer[key] == pytest.approx(expected[key]), (line, key)


def test_an_end_that_is_still_to_come_is_counted_by_the_step(lift):
    assert lift(f"{BY_NAME} --end 2025-04-27 --json").json["horizon"] == 28
    weeks = long(sales().set_axis(pd.Index(np.arange(40) / 4, name="date")))
    assert (
        lift("--treated m1 --treated m6 --start 7.5 --end 11 --json", weeks).json["horizon"] == 15
    )
    assert (
        "too uneven"
        in lift(f"{BY_NAME} --end 2025-04-27", long(sales().drop("2025-03-05"))).refusal
    )


def test_gaps_are_refused_or_filled_and_counted(lift, run):
    frame = long().iloc[3:-4]
    assert "--fill 0" in lift(BY_NAME, frame).refusal
    answer = lift(f"{BY_NAME} --fill 0 --json", frame).json
    assert (answer["n_filled"], answer["notes"][-1]) == (7, "Filled 7 absent rows with 0.")
    assert "only late" in answer["warnings"][0]
    wide = saved(frame.pivot(index="date", columns="city", values="sales").reset_index())
    assert (
        run(f"lift {wide} --period date {BY_NAME} --fill 0 --json").json["total"] == answer["total"]
    )


def test_dropped_periods_do_not_move_the_end_of_the_test(lift, run):
    panel = sales()
    panel.loc["2025-04-02", "m1"] = panel.loc["2025-03-02", "m4"] = np.nan
    answer = lift(f"{BY_NAME} --horizon 8 --drop-missing --json", long(panel).dropna()).json
    assert (answer["horizon"], answer["n_periods_left_out"], len(answer["weights"])) == (7, 2, 7)
    line = f"markets sales.csv {LONG} --n-treated 2 --horizon 7 --drop-missing --json"
    assert run(line).json["data"]["units"] == "8"


def test_the_return_is_on_the_extra_spend(lift):
    frame = long()
    is_on = frame.city.isin(TREATED) & (frame.date >= "2025-03-31")
    # All markets double their usual spend in the test, which is no part of the campaign.
    frame["spend"] = 10 * (1 + (frame.date >= "2025-03-31")) + 50 * is_on
    for cost in ("spend", "1000"):
        answer = lift(f"{BY_NAME} --cost {cost} --json", frame).json
        assert answer["spend"] == pytest.approx(1000)
        assert answer["return_on_spend_lower"] == pytest.approx(answer["total_lower"] / 1000)
    cut = lift(f"{BY_NAME} --cost=-1000 --json").json
    assert cut["return_on_spend_lower"] < cut["return_on_spend"] < 0
    assert "no return on spend" in lift(f"{BY_NAME} --cost spend", frame.assign(spend=3)).out


def test_an_outcome_with_no_natural_zero_is_sent_to_the_additive_effect(lift):
    frame = long().assign(sales=lambda f: np.log(f.sales / 2000))
    assert "--effect additive" in lift(BY_NAME, frame).refusal
    answer = lift(f"{BY_NAME} --effect additive --json", frame).json
    assert answer["lower"] < np.log(1.2) < answer["upper"] < 0.3


def test_the_report_leads_with_the_lift_and_lists_every_weight(lift):
    answer = lift(f"{BY_NAME} --json --report r.html --output days.csv").json
    page = Path("r.html").read_text(encoding="utf-8")
    assert page.index("The lift is estimated") < page.index("in all") < page.index("<img")
    donors = page[page.index("The counterfactual</h2>") : page.index("<h2>Numbers")]
    assert all(name in donors for name in answer["weights"])
    assert (len(answer["weights"]), sum(answer["weights"].values())) == (8, pytest.approx(1))
    assert "typical error" in donors
    assert pd.read_csv("days.csv")["total"].iloc[-1] == pytest.approx(answer["total"])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (START, "Say which markets"),
        ("--treated m1", "--start"),
        (f"{BY_NAME} --horizon 5 --end 2025-04-02", "not both"),
        (f"{BY_NAME} --end 2025-03-02", "before the start"),
        (f"{BY_NAME} --log", "already a share"),
        (f"{BY_NAME} --fill nan", "finite"),
        (f"{BY_NAME} --assignment groups.csv", "needs --treatment"),
        ("--treated m1 --start 2026-01-01", "give --horizon"),
        ("--treatment staggered", "start and stop together"),
        ("--treatment on --start 2025-03-20", "begins in 2025-03-31"),
        (f"{START} --plan sales.csv", "plan_version"),
    ],
)
def test_flags_that_do_not_fit_are_refused(lift, line, words):
    frame = long().assign(on=lambda f: f.city.isin(TREATED) & (f.date >= "2025-03-31"))
    frame["staggered"] = frame.on & ((frame.city == "m1") | (frame.date > "2025-04-02"))
    assert words in lift(line, frame).refusal


def test_a_plan_is_the_librarys_and_lift_reads_it(run, lift):
    names = {"m0": "=north", "m2": "São Paulo, SP", "m3": "007"}
    history = sales().rename(columns=names)
    answer = run(
        f"markets {saved(long(history))} {LONG} --n-treated 2 --horizon 7 --end 2025-03-30 "
        "--seed 3 --never-treat M9 --share 1%,60% --output plan.csv --json"
    ).json
    options = {"exclude": ["m9"], "share": (0.01, 0.6), "random_state": 3}
    plan = plan_markets(history[:30], n_treated=2, horizon=7, **options)
    assert (answer["treated"], answer["seed"]) == (sorted(plan.sample(3), key=unit_order), 3)
    assert answer["detectable_lift"] == pytest.approx(plan.detectable_lift)
    assert "'=north" in Path("plan.csv").read_text(encoding="utf-8")
    answer = lift(f"--plan plan.csv {START} --json", long(history)).json
    expected = monitor(plan.sample(3), "2025-03-31", 7, placebos=plan.candidates).fit(history)
    assert (answer["p_value"], answer["horizon"], answer["warnings"]) == (expected.p_value_, 7, [])
    assert answer["upper"] == pytest.approx(expected.confidence_set()[-1].high)


def test_each_plan_marks_its_own_draw_and_keeps_the_plan_that_it_replaces(run):
    # These sort one way as numbers and another as text.
    history = saved(long(sales().set_axis([f"{2**k}" for k in range(10)], axis=1)))
    line = f"markets {history} {LONG} --n-treated 3 --horizon 7 --candidates 20 --output plan.csv"
    plans = []
    for seed, is_new in [(0, False), (0, False), (1, True), (2, True)]:
        answer = run(f"{line} --seed {seed} --json").json
        rows = pd.read_csv("plan.csv")
        assert answer["treated"] == [*map(str, sorted(rows.market[rows.treated == 1]))]
        assert any("is kept as" in text for text in answer["warnings"]) == is_new
        plans.append(Path("plan.csv").read_bytes())
    assert [path.read_bytes() for path in sorted(Path().glob("plan-earlier-*"))] == plans[1:3]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--n-treated 1 --horizon 7", "raise --alpha"),
        ("--n-treated 2 --horizon 35", "shorten --horizon"),
        ("--n-treated 2 --horizon 7 --share 5,15", "5%,15%"),
        ("--n-treated 2 --horizon 7 --share 0.9,1", "Widen --share"),
        ("--n-treated 2 --horizon 7 --power 80", "--power must be"),
        ("--n-treated 2 --horizon 7 --end 2020-01-01", "no history"),
    ],
)
def test_plans_that_cannot_be_made_are_refused(run, line, words):
    assert words in run(f"markets {saved(long())} {LONG} {line}").refusal


def test_the_kept_plan_opens_as_written_and_as_a_spreadsheet_saves_it(lift):
    """This file is never regenerated: every release must read it."""
    rows = pd.read_csv(KEPT_PLAN)
    Path("plan.csv").write_bytes(KEPT_PLAN.read_bytes())
    resaved = rows.sample(frac=1, random_state=0).iloc[:, ::-1]
    resaved.to_csv("resaved.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")
    treated = rows.market[rows.treated == 1].tolist()
    for name in ("plan.csv", "resaved.csv"):
        answer = lift(f"--plan {name} {START} --json", long(sales(treated))).json
        assert (answer["horizon"], answer["n_placebos"], answer["p_value"]) == (7, 19, 0.05)
        assert answer["data"]["treated"].startswith(", ".join(treated))
        assert not answer["warnings"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rows: rows.assign(plan_version=2), "Upgrade"),
        (lambda rows: rows[:-2], "19 sets, but the pool had 20"),
        (lambda rows: rows[:-1], "same number"),
        (lambda rows: rows.assign(treated=0), "exactly one whole set"),
        (lambda rows: rows.assign(treated=rows.index < 3).astype({"treated": int}), "exactly one"),
        (lambda rows: rows.assign(horizon=rows.set), "'horizon' is not the same"),
        (lambda rows: rows.replace("m1", "m11"), "there is no unit 'm11'"),
    ],
)
def test_a_damaged_plan_is_refused(lift, change, words):
    saved(change(pd.read_csv(KEPT_PLAN)), "plan.csv")
    assert words in lift(f"--plan plan.csv {START}").refusal


def test_departures_from_the_plan_are_said(lift):
    rows = pd.read_csv(KEPT_PLAN)
    line = f"--plan {saved(rows, 'plan.csv')} {START} --treated {{}} --treated {{}}"
    said = lift(line.format(*rows.market[-2:]) + " --horizon 9").err
    assert "another set voids" in said
    assert "--horizon 7, but this run uses 9" in said
    pool = rows.groupby("set").market.agg(set).tolist()
    outside = next(("m0", name) for name in sales().columns[1:] if {"m0", name} not in pool)
    assert "not among the 20 sets" in lift(line.format(*outside)).refusal


def test_a_plan_whose_numbers_lost_their_leading_zeros_still_opens(lift):
    rows = pd.read_csv(KEPT_PLAN)
    expected = lift(f"--plan {saved(rows, 'plan.csv')} {START} --json").json
    saved(rows.assign(market=rows.market.str[1:]), "plan.csv")
    frame = long().assign(city=lambda f: f.city.str.replace("m", "00"))
    answer = lift(f"--plan plan.csv {START} --json", frame).json
    assert answer["total"] == pytest.approx(expected["total"])


def test_an_excluded_market_takes_its_sets_out_of_the_pool(lift):
    rows = pd.read_csv(KEPT_PLAN)
    drawn, line = rows.market[rows.treated == 1], f"--plan {saved(rows, 'plan.csv')} {START}"
    other = rows.market[~rows.market.isin(drawn)].iloc[0]
    answer = lift(f"{line} --exclude {other} --json").json
    assert answer["n_placebos"] == 19 - (rows.market == other).sum()
    assert "of the plan's 20 sets" in answer["warnings"][0]
    assert "drew for treatment" in lift(f"{line} --exclude {drawn.iloc[0]}").refusal


def test_one_look_is_said_and_there_is_no_return_before_the_start(lift):
    assert "its one look" in lift(f"{BY_NAME} --json").json["notes"][-1]
    answer = lift(f"{BY_NAME} --horizon 5 --cost 100 --json", long(sales()[:30])).json
    assert answer["finding"] == "No treated period has been seen yet."


@pytest.mark.parametrize("stray", ["1970-01-01", "9999-12-31"])
def test_a_stray_date_is_not_filled_in(lift, stray):
    frame = long().astype({"date": str})
    frame.loc[5, "date"] = stray
    assert f"{stray} looks like a stray" in lift(f"{BY_NAME} --fill 0", frame).refusal


def test_an_end_in_a_mistyped_year_is_refused(lift):
    assert "--end 2205-04-06 looks mistyped" in lift(f"{BY_NAME} --end 2205-04-06").refusal
