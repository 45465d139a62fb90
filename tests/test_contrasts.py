import numpy as np
import pandas as pd
import pytest

import bmimap_bayes as bm

AGES = {"age_mean": 9, "age_sd": 0.6, "chart": "who"}


def row(arm, mean, sd=1.0, n=100, months=12, **cells):
    return {
        "study": "A", "arm": arm, "treatment": arm, "followup_months": months, "scale": "zbmi",
        "mean": mean, "sd": sd, "n": n, **AGES, **cells,
    }  # fmt: skip


def trial(ends=None, **cells):
    ends = ends or {"Control": 0.6, "Diet": 0.4}
    starts = [row(arm, 0.5, **cells | {"months": 0}) for arm in ends]
    return starts + [row(arm, end, **cells) for arm, end in ends.items()]


def contrasts(rows, **options):
    return bm.make_contrasts(pd.DataFrame(rows), draws=2000, **options)


def changes(**cells):
    return [row("Control", 0.1, 0.3, **cells), row("Diet", -0.1, 0.4, **cells)]


# A change with SDs of 1 and a correlation of 0.9 has a variance of 0.2. Clusters of 25 with an
# ICC of 0.05 have a design effect of 2.2.
@pytest.mark.parametrize(
    ("rows", "design", "variance"),
    [
        (trial(), "change", 0.004),
        (trial() * 2, "change", 0.004),
        (trial(clusters=4, icc=0.05), "change", 0.0088),
        (trial(sd=2.2**0.5, clusters=4, icc=0.05, sd_cluster_adjusted="yes"), "change", 0.0088),
        (trial()[2:], "follow-up only", 0.02),
        (changes(statistic="change"), "change", 0.0025),
        (trial() + changes(statistic="change"), "change", 0.0025),
        (changes(statistic="adjusted"), "adjusted follow-up", 0.0025),
        (
            [row("Control", None, None, statistic="difference"),
             row("Diet", -0.2, None, se=0.07, statistic="difference")],
            "difference", 0.0049,
        ),
    ],
)  # fmt: skip
def test_each_design_gives_its_textbook_variance(rows, design, variance):
    (found,) = contrasts(rows).table.itertuples()
    assert (found.treatment, found.versus, found.design) == ("Diet", "Control", design)
    assert [found.effect, found.sampling_variance] == pytest.approx([-0.2, variance])
    assert found.mapping_variance == 0


def test_the_correlation_can_be_set():
    table = contrasts(trial(), priors=bm.Priors(correlation=0.5)).table
    assert table["sampling_variance"][0] == pytest.approx(0.02)


def test_a_shared_control_is_the_covariance():
    found = contrasts(trial({"Control": 0.6, "Diet": 0.4, "Sport": 0.5}))
    np.testing.assert_allclose(found.covariance(), [[0.004, 0.002], [0.002, 0.004]])


def test_arms_of_one_treatment_are_pooled():
    rows = trial({"Control": 0.6, "Diet": 0.4, "Diet 2": 0.2})
    (found,) = contrasts(
        [each | {"treatment": each["arm"].strip(" 2")} for each in rows]
    ).table.itertuples()
    assert [found.effect, found.sampling_variance, found.n] == pytest.approx([-0.3, 0.003, 200])


def test_the_last_follow_up_is_used_unless_one_is_named():
    rows = [*trial(), row("Control", 0.5, months=6), row("Diet", 0.45, months=6)]
    assert contrasts(rows).table["effect"][0] == pytest.approx(-0.2)
    assert contrasts(rows, time="6").table["effect"][0] == pytest.approx(-0.05)


def on_bmi(rows):
    converted = []
    for each in rows:
        children = AGES | {"age_mean": 9 + each["followup_months"] / 12}
        converted.append(
            each | {"scale": "bmi", **bm.from_zbmi(each["mean"], each["sd"], **children)}
        )
    return converted


def test_reported_zbmi_comes_first_and_children_count_once():
    (found,) = contrasts(on_bmi(trial({"Control": 0.9, "Diet": 0.1})) + trial()).table.itertuples()
    assert (found.scale, found.effect) == ("zbmi", pytest.approx(-0.2))


def test_mapping_adds_its_own_variance_and_no_sampling_error():
    exact, full = (
        contrasts(on_bmi(trial()), discrepancy=name).table.iloc[0] for name in ("none", "trials")
    )
    assert [exact["effect"], full["effect"]] == pytest.approx([-0.2, -0.2], abs=0.01)
    assert exact["sampling_variance"] == pytest.approx(0.004, rel=0.08)
    assert exact["mapping_variance"] < 0.5 * exact["sampling_variance"]
    assert exact["mapping_variance"] < full["mapping_variance"] < 0.02
    assert full["se"] ** 2 == pytest.approx(full["sampling_variance"] + full["mapping_variance"])


def test_a_trial_with_no_baseline_borrows_a_level_and_is_flagged():
    start, _, control, diet = on_bmi(trial())
    bare = [
        end | {"mean": end["mean"] - start["mean"], "sd": 1.2, "statistic": "change"}
        for end in (control, diet)
    ]
    others = [each | {"study": name} for name in "BCD" for each in trial()]
    found = contrasts(bare + others, discrepancy="none").table.iloc[0]
    assert found["effect"] == pytest.approx(-0.2, abs=0.02)
    assert "no baseline level" in found["note"]
    assert found["mapping_variance"] ** 0.5 > 0.03


def test_every_study_is_listed_and_a_disconnected_part_is_named():
    rows = [
        *trial(),
        *(each | {"study": "B"} for each in trial({"Sleep": 0.5, "Yoga": 0.4})),
        *(each | {"study": "C"} for each in trial()[:2]),
        *(each | {"study": "D"} for each in trial(sd=0)),
    ]
    found = contrasts(rows)
    assert list(found.studies["status"]) == ["used", "set aside", "set aside", "failed"]
    for note, cause in zip(
        found.studies["note"][1:], ["not connected", "only baseline", "SD of 0"], strict=True
    ):
        assert cause in note
    assert "{Control, Diet}; {Sleep, Yoga}" in found.messages[0]


def test_an_unknown_reference_lists_the_treatments():
    with pytest.raises(bm.InputError, match="Choose a reference from Control, Diet"):
        contrasts(trial(), reference="Placebo")


@pytest.mark.parametrize(("age", "years"), [(5, 1), (7, 2), (10, 1), (14, 2)])
def test_change_variance_on_real_children_measured_twice(reference, age, years):
    children = pd.read_csv(reference / "children" / "long_berkeley.csv")
    visits = children.pivot(index=["id", "sex"], columns="age_months", values="bmi")
    before, after = visits[12 * age], visits[12 * (age + years)]
    sex = visits.index.get_level_values("sex")
    z = bm.get_chart("iotf").z([before, after], [[age], [age + years]], sex)
    shared = {"scale": "bmi", "n": len(visits), "age_mean": age, "age_sd": 0, "chart": "iotf"}

    def ratio(*change, correlation=0.9):
        figures = [(before, 0, "level"), (after, years, "level"), *change]
        rows = [
            row(arm, bmi.mean(), bmi.std(), months=12 * later, statistic=statistic, **shared)
            for arm in ("Control", "Diet")
            for bmi, later, statistic in figures
        ]
        found = contrasts(rows, discrepancy="none", priors=bm.Priors(correlation=correlation))
        return found.table["sampling_variance"][0] / (2 * np.var(z[1] - z[0], ddof=1) / len(visits))

    # A mapped SD is good to about 12%, and so a variance to about 25%.
    assert 0.75 < ratio((after - before, years, "change")) < 1.3
    assert 0.75 < ratio(correlation=np.corrcoef(z)[0, 1]) < 1.3
    assert ratio() > 1  # the default correlation errs on the safe side
