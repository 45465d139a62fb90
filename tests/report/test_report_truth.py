"""What the pages say is what ran."""

import html
import re
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.text import Text

import bmimap_bayes as bm
from bmimap_bayes.report.gallery import plots_of


@pytest.fixture
def text_of(tmp_path, monkeypatch):
    """Write a result's page without rendering its plots, and return the words."""
    monkeypatch.setattr("bmimap_bayes.common.figure.drawn", lambda *_: b"<svg></svg>")

    def read(result):
        bm.write_report(result, tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text(encoding="utf-8")
        page = re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.S)
        return " ".join(html.unescape(page).split())

    return read


def trials(*designs):
    """One zBMI trial for each string of treatments, such as "AB"."""
    return pd.DataFrame(
        {"study": f"Trial {k}", "arm": name, "time": "12 months", "scale": "zbmi"}
        | {"statistic": "change", "mean": -0.1 * "ABC".index(name) + 0.02 * k * place}
        | {"sd": 0.4, "n": 100}
        for k, design in enumerate(designs)
        for place, name in enumerate(design)
    )


CHECKED, UNCHECKED = "Consistency was checked", "Consistency could not be assessed"


@pytest.mark.parametrize(
    ("designs", "options", "said", "unsaid"),
    [
        (
            ["AB"],
            {},
            ["from 1 trial were pooled", "(τ) is poorly known", "200 children"],
            ["etwork", "onsistency", "League", "leaving out", "NUTS", "the assumed ICC"],
        ),
        (
            ["AB", "AC", "AB"],
            {},
            [UNCHECKED, "leaving out each of 2 trials"],
            [CHECKED, "ode-split"],
        ),
        (["ABC"], {}, [UNCHECKED, "300 children"], [CHECKED]),
        (
            ["AB", "AC", "BC", "AB"],
            {},
            [CHECKED, "node-splitting of 3 comparisons", "integration over τ", "scale 0.5"],
            [UNCHECKED, "Did the mapping matter"],
        ),
        (
            ["AB", "AB"],
            {"model": "fixed"},
            ["fixed-effect meta-analysis", "in closed form"],
            ["half-normal", "prediction interval", "τ ="],
        ),
        (
            ["AB", "AB", "AB"],
            {"nma_priors": bm.NmaPriors(tau_upper=2, effect_sd=3), "exclude": "Trial 2"},
            ["uniform prior from 0 to 2", "mean 0 and SD 3", "from 2 trials", "400 children"],
            ["half-normal", "slope that converts"],
        ),
    ],
)
def test_each_sentence_on_pooling_is_of_what_ran(text_of, designs, options, said, unsaid):
    text = text_of(bm.nma(trials(*designs), reference="A", **options))
    assert [each for each in said if each not in text] == []
    assert [each for each in unsaid if each in text] == []


def test_the_first_screen_has_the_effect_and_one_tau(text_of):
    result = bm.nma(trials("AB", "AB", "AB", "AB"), reference="A")
    first, _ = text_of(result).split("Contents")
    effect, tau = result.effects.iloc[0], result.parameters.iloc[0]
    assert f"{-effect['mean']:.3f} lower with B" in first
    assert f"τ = {tau['median']:.3f} SD between trials: median" in first
    assert f"{result.consistency['tau'][0]:.3f}" == f"{tau['median']:.3f}"


CLUSTERED = pd.DataFrame(
    {
        "study": "Birch",
        "arm": ["Control", "Control", "Diet", "Diet"],
        "time": ["baseline", "12 months"] * 2,
        "scale": "bmi",
        "statistic": ["level", "change"] * 2,
        "mean": [18.2, 0.85, 18.3, 0.55],
        "sd": [3.1, None, 4.25, 1.2],
        "se": [None, 0.07, None, None],
        "sd_cluster_adjusted": [None, None, "yes", None],
        "n": 300,
        "clusters": 10,
        "age_mean": 9.5,
        "age_sd": 0.6,
    }
)


@pytest.mark.parametrize("step", [bm.fit, bm.nma])
def test_both_pages_list_what_was_assumed(text_of, step):
    assumed = text_of(step(CLUSTERED, draws=1000)).split("What was assumed")[-1]
    for heading in ("ICC assumed", "Chart not named", "Even sex split assumed"):
        assert heading in assumed


def test_reported_figures_are_those_that_were_typed(text_of):
    text = text_of(bm.fit(CLUSTERED, draws=1000))
    assert "BMI change 0.85 (SE 0.07) level rebuilt as 19.05" in text
    assert "BMI 18.3 (SD 4.25)" in text


ONE_ARM = {"mean": 18.2, "sd": 3.1, "n": 120, "age_mean": 9.5, "age_sd": 0.8, "scale": "bmi"}
ON_CDC = {"scale": "zbmi", "mean": 0.6, "sd": 1.0, "chart": "cdc"}


@pytest.mark.parametrize(
    ("row", "options", "said", "unsaid"),
    [
        (
            {"chart": "cdc"},
            {},
            ["the CDC 2000 chart by", "drift of z", "discrepancy between", "importance sampling"],
            ["named no chart", "NUTS", "were put on", "was a median"],
        ),
        (
            {},
            {"discrepancy": "none", "priors": bm.Priors(age_trend=0, chart=0.7)},
            ["No discrepancy was added", "probability of 0.7", "age_trend = 0"],
            ["drift of z", "discrepancy between"],
        ),
        (
            {},
            {"target_chart": "cdc"},
            ["put on the CDC 2000 chart"],
            ["named no chart", "converting"],
        ),
        (ON_CDC, {}, ["No arm was mapped"], ["draws"]),
        (
            ON_CDC,
            {"target_chart": "iotf"},
            ["put on the IOTF chart", "In 1 case that meant converting"],
            ["BMI was read", "discrepancy between"],
        ),
        ({"scale": "percentile", "mean": 65, "sd": 27}, {}, ["1 on percentile"], ["BMI was read"]),
    ],
)
def test_each_sentence_on_mapping_is_of_what_ran(text_of, row, options, said, unsaid):
    text = text_of(bm.fit(pd.DataFrame([ONE_ARM | row]), draws=1000, **options)).split("Methods")[
        -1
    ]
    assert [each for each in said if each not in text] == []
    assert [each for each in unsaid if each in text] == []


def test_a_valid_difference_is_no_failure_of_fit(bmimap, text_of):
    rows = CLUSTERED.assign(statistic=["level", "difference"] * 2, mean=[18.2, None, 18.3, -0.3])
    rows.assign(sd=[3.1, None, 3.2, None], se=[None, None, None, 0.1]).to_csv("a.csv", index=False)
    run = bmimap("fit", "a.csv", "-o", "out", "--no-report", "--draws", 1000)
    assert (run.code, "failed" in run.err) == (0, False)
    text = text_of(bm.load_fit("out"))
    assert "Failed" not in text
    assert "only a meta-analysis can use 1 study" in text


def test_a_lost_study_is_named_on_the_first_screen_and_its_cause_told_once(text_of, review):
    rows = review.head(12).copy()
    rows.loc[rows["study"] == "Simulated 02", "age_mean"] = None
    first, rest = text_of(bm.nma(rows)).split("Contents")
    assert "Lost to bad input: 4 rows of Simulated 02" in first
    assert "message" not in first
    assert rest.rsplit("How the input was read", 1)[0].count("an age") == 1


def test_a_target_chart_is_named_in_the_text_and_in_every_figure_of_effects(text_of, review):
    result = bm.nma(review.head(26), target_chart="who")
    text = text_of(result)
    assert "(zBMI, on the WHO chart)" in text
    assert not re.search(r"\b(who|cdc|iotf|bmi)\b", text.split("Methods")[-1])
    for name, plot in plots_of(result).items():
        words = " ".join(each.get_text() for each in plot().findobj(Text))
        assert ("(WHO)" in words) == (name not in ("network", "ranks")), name


def test_a_narrow_coefficient_keeps_its_digits_and_an_unknown_one_has_none(bmimap, text_of):
    rows = trials(*["AB"] * 6)
    rows = rows.assign(minutes=1000 * rows["study"].str[-1].astype(int))
    rows.assign(hours=rows["minutes"] / 60).to_csv("a.csv", index=False)
    options = ["nma", "a.csv", "-o", "out", "--no-report", "--reference", "A", "--regression"]
    # Each trial's effect is 0.02 above the last.
    assert re.search(r"minutes +0\.000020", bmimap(*options, "minutes").err)
    assert re.search(r"hours +not identified", bmimap(*options, "minutes + hours").err)
    assert "minutes 0.000020" in text_of(bm.nma("a.csv", reference="A", regression="minutes"))


def test_periods_lead_the_page_and_a_trials_children_count_once(bmimap, text_of):
    late = trials("AB", "AB", "AB")
    rows = pd.concat([late.assign(time="6 months", mean=late["mean"] / 2, n=110), late])
    rows.to_csv("a.csv", index=False)
    result = bm.nma("a.csv", reference="A", periods="0-9,9-15")
    text = text_of(result)
    for said in ("3 trials none mapped", "660 children", "6 to 12 months", "By period"):
        assert said in text
    first_screen = Path("page.html").read_text(encoding="utf-8").split("<nav")[0]
    assert "effect in each period" in first_screen
    options = ["nma", "a.csv", "-o", "out", "--no-report", "--reference", "A"]
    run = bmimap(*options, "--periods", "0-9,9-15")
    pd.testing.assert_frame_equal(run.table, result.effects_by_period)
    assert Path("out/effects_by_period.csv").exists()
    bmimap(*options)
    assert not Path("out/effects_by_period.csv").exists()


def test_zbmi_from_a_prevalence_counts_as_mapped(text_of):
    rows = trials("AB", "AB", "AB").assign(statistic="level", sd=1.0)
    rows["z_from_prevalence"] = rows["study"].map({"Trial 0": "yes"})
    result = bm.nma(rows, reference="A")
    text = text_of(result)
    for said in ("1 mapped from another", "(1 of them mapped)", "zBMI from a prevalence, follow"):
        assert said in text
    assert "reported zBMI only 2" in text.split("Did the mapping matter?")[-1]
