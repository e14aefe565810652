"""Lei and Sudijono (2024): Table 1, the sensitivity curves and the semi-synthetic power study."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from benchmarks.report import beside, heading, save_figure
from sklearn_avi import (
    FitWarning,
    LTOResiduals,
    LTOTest,
    PlaceboResiduals,
    PlaceboTest,
    PowerWarning,
    SyntheticControl,
    make_monitor,
    make_predictors,
)
from sklearn_avi.datasets import fetch_basque, fetch_germany, fetch_prop99

ROWS = ("approximate placebo", "exact placebo", "naive LTO", "powered LTO", "breakdown gamma")
TABLE_1 = {
    "Proposition 99": (0, 0.026, 0.024, 0.022, 1.4),
    "Basque Country": (0.35, 0.41, 0.67, 0.66, "none, as it does not reject"),
    "Reunification": (0, 0.059, 0.042, 0.03, 1.1),
}
# Subsample size, the two levels, and what the text says of the LTO tests' error rate at each.
POWER_STUDY = {
    "Proposition 99": (30, {0.02: "below alpha", 0.05: "below the exact placebo's"}),
    "Basque Country": (15, {0.05: "below alpha", 0.1: "similar to the exact placebo's"}),
    "Reunification": (14, {0.05: "above alpha, at most 1/14", 0.1: "as the exact placebo's"}),
}
EFFECTS = (0, -1, -2, -3)


def prop99_predictors(data):
    """The specification of section 4.1."""
    means = dict.fromkeys(["retprice", "lnincome", "age15to24", "beer"], (1980, 1988))
    values = {"cigsale": [1975, 1980, 1988]}
    return make_predictors(data.frame, unit="state", period="year", means=means, values=values)


def basque_predictors(data):
    """Schooling shares, investment, GDP, sector shares and population density in the 1960s."""
    schooling = [column for column in data.frame if column.startswith("school.")]
    sectors = [column for column in data.frame if column.startswith("sec.")]
    frame = data.frame.copy()
    frame["school.high"] += frame["school.post.high"]
    schooling.remove("school.post.high")
    frame[schooling] = frame[schooling].div(frame[schooling].sum(axis=1), axis=0)
    means = dict.fromkeys([*schooling, "invest"], (1964, 1969))
    means |= {"gdpcap": (1960, 1969)} | dict.fromkeys(sectors, (1961, 1969))
    values = {"popdens": 1969}
    return make_predictors(frame, unit="regionname", period="year", means=means, values=values)


def germany_predictors(data):
    """GDP, trade, inflation, industry, schooling and investment in the 1980s."""
    means = dict.fromkeys(["gdp", "trade", "infrate", "industry"], (1981, 1990))
    means |= {"schooling": (1980, 1985)}
    options = {"means": means, "values": {"invest80": 1980}, "skip_missing": True}
    return make_predictors(data.frame, unit="country", period="year", **options)


def table_1(name, data, estimator, label):
    study = {"treated": data.treated, "start": data.start}
    placebos = PlaceboResiduals(estimator, **study).fit_transform(data.panel)
    test = make_monitor(LTOResiduals(estimator, **study, n_jobs=-1), LTOTest()).fit(data.panel)[-1]
    ours = [PlaceboTest(kind=kind).fit(placebos).p_value_ for kind in ("approximate", "exact")]
    ours += [test.p_value_, test.powered_p_value_, test.breakdown_gamma()]
    for row, value, published in zip(ROWS, ours, TABLE_1[name], strict=True):
        beside(f"{name}, {label}: {row}", value, published)
    return test


def rejections(panel, unit, start, shifts, levels):
    """Every test's decision with ``unit`` as the treated one. Shifts leave the fits as they are."""
    placebo = PlaceboResiduals(treated=unit, start=start).fit(panel)
    lto = LTOResiduals(treated=unit, start=start).fit_transform(panel)
    testers = {
        (kind, alpha): LTOTest(alpha=alpha, powered=kind == "powered LTO").fit(lto)
        for kind in ("naive LTO", "powered LTO")
        for alpha in levels
    }
    for effect, shift in zip(EFFECTS, shifts, strict=True):
        shifted = panel.copy()
        shifted.loc[start:, unit] += shift
        exact = PlaceboTest().fit(placebo.transform(shifted)).p_value_
        for alpha in levels:
            # The randomized test's chance of rejecting, in place of one draw.
            chance = np.clip(1 - (exact - alpha) * panel.shape[1], 0, 1)
            yield alpha, "exact placebo", effect, float(exact <= alpha)
            yield alpha, "approximate placebo", effect, float(exact - 1 / panel.shape[1] <= alpha)
            yield alpha, "randomized placebo", effect, chance
        for (kind, alpha), tester in testers.items():
            yield alpha, kind, effect, float(tester.test(-shift).rejected)


def power_study(name, data, n_subsamples, axes):
    size, claims = POWER_STUDY[name]
    controls = data.panel.drop(columns=data.treated)
    shifts = np.array(EFFECTS) * controls.loc[data.start - 1].std()
    rng = np.random.default_rng(0)
    records = []
    for subsample in range(n_subsamples):
        panel = controls.sample(size, axis=1, random_state=rng)
        for unit in panel:
            records += [
                (subsample, *r) for r in rejections(panel, unit, data.start, shifts, claims)
            ]
    columns = ["subsample", "alpha", "test", "effect", "rejected"]
    rates = pd.DataFrame(records, columns=columns).groupby(columns[:-1])["rejected"].mean()
    for ax, (alpha, claim) in zip(axes, claims.items(), strict=True):
        by_test = rates.xs(alpha, level="alpha").groupby(["test", "effect"])
        table = by_test.mean().unstack()[list(EFFECTS)]
        print(f"\n{name}, {size} units, alpha = {alpha}: share rejected, by effect in deviations")
        print(table.round(3).to_string())
        error = by_test.sem()["naive LTO", 0]
        beside("Error rate of the naive LTO test", table.loc["naive LTO", 0], claim, error)
        table.T.plot(ax=ax, marker="o", title=f"{name}, alpha = {alpha}", ylabel="share rejected")


def run(quick):
    studies = {
        "Proposition 99": (fetch_prop99(), prop99_predictors),
        "Basque Country": (fetch_basque(), basque_predictors),
        "Reunification": (fetch_germany(), germany_predictors),
    }
    with warnings.catch_warnings():
        # Some units lie beyond all others, and the exact test is powerless on purpose.
        warnings.simplefilter("ignore", FitWarning)
        warnings.simplefilter("ignore", PowerWarning)
        heading("Lei and Sudijono (2024), Table 1 and Figures 2 and 7")
        figure, axes = plt.subplots(1, 3, figsize=(15, 4), layout="constrained")
        for ax, (name, (data, predictors)) in zip(axes, studies.items(), strict=True):
            test = table_1(name, data, None, "outcomes")
            if not quick or name == "Reunification":
                nested = SyntheticControl(predictors=predictors(data))
                test = table_1(name, data, nested, "predictors")
            test.plot(ax, kind="sensitivity").set_title(name)
        save_figure(figure, "placebo-sensitivity")

        heading("Lei and Sudijono (2024), Figures 1 and 4 to 6, matching on outcomes")
        print(
            "Published: LTO has more power than the placebo tests for large effects; for middling"
        )
        print("ones the naive test has less or about the same, and the powered one does better.")
        figure, axes = plt.subplots(3, 2, figsize=(11, 11), layout="constrained")
        for row, (name, (data, _)) in zip(axes, studies.items(), strict=True):
            power_study(name, data, 2 if quick else 20, row)
        save_figure(figure, "placebo-power")
