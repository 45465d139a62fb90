import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bmimap_bayes as bm

BUILT_IN = ["cdc", "cdc2022", "who", "who_restricted", "iotf"]


def children(reference, name):
    return pd.read_csv(reference / "children" / f"check_{name}.csv")


@pytest.mark.parametrize(("chart", "column"), [("cdc", "src_cdc2000"), ("cdc2022", "src_cdc2022")])
def test_cdc_matches_cdcs_program(reference, chart, column):
    rows = children(reference, "cdc_sas_synthetic")
    child = rows["bmi"], rows["age_months"] / 12, rows["sex"]
    np.testing.assert_allclose(bm.get_chart(chart).z(*child), rows[f"{column}_z"], atol=1e-5)
    np.testing.assert_allclose(
        bm.get_chart(chart).percentile(*child), rows[f"{column}_pct"], atol=1e-3
    )


@pytest.mark.parametrize("year", [2006, 2007])
def test_who_matches_whos_programs_to_their_two_decimals(reference, year):
    ages = "age_months < 60" if year == 2006 else "age_months <= 228"
    rows = children(reference, f"who{year}_survey").dropna().query(ages)
    z = bm.get_chart("who_restricted").z(rows["bmi"], rows["age_months"] / 12, rows["sex"])
    np.testing.assert_allclose(z, rows[f"src_who{year}_z"], atol=0.0051)


@pytest.mark.parametrize(("sex", "overweight", "obese"), [("M", 1.310, 2.288), ("F", 1.244, 2.192)])
def test_iotf_gives_cole_and_lobsteins_cut_offs_at_18(sex, overweight, obese):
    assert bm.get_chart("iotf").z([25, 30], 18, sex) == pytest.approx([overweight, obese], abs=2e-3)


@given(
    st.sampled_from(BUILT_IN), st.floats(-3.5, 2.7), st.floats(2, 18), st.booleans(), st.booleans()
)
def test_z_survives_a_round_trip(name, z, age, male, interpolate):
    chart = bm.get_chart(name)
    bmi = chart.bmi(z, age, male, interpolate=interpolate)
    assert chart.z(bmi, age, male, interpolate=interpolate) == pytest.approx(z, abs=1e-8)
    percentile = chart.percentile(bmi, age, male)
    assert chart.bmi_at_percentile(percentile, age, male) == pytest.approx(bmi)


def own_chart(folder, power):
    rows = [f"{sex},{age},{power},{m},0.1" for sex in "MF" for age, m in [(5, 15), (15, 20)]]
    (folder / "Mine.csv").write_text("\n".join(["sex,age_years,L,M,S", *rows]))
    return bm.get_chart("mine", folder)


def test_a_power_of_zero_is_the_logarithm(tmp_path):
    assert own_chart(tmp_path, 0).z(18, 5, "F") == pytest.approx(np.log(18 / 15) / 0.1, rel=1e-12)


def test_ages_are_interpolated_or_taken_as_the_nearest(tmp_path):
    chart = own_chart(tmp_path, -1)
    assert chart.bmi(0, 9, "M") == pytest.approx(17)
    assert chart.bmi(0, [9, 11], "M", interpolate=False) == pytest.approx([15, 20])


def test_who_changes_table_at_60_months(reference):
    for name, per_year, kept in [
        ("bmianthro", 365.25, "age >= 0"),
        ("bfawho2007", 12, "age < 229"),
    ]:
        rows = pd.read_csv(reference / "real" / "charts" / f"{name}.txt", sep="\t").query(kept)
        medians = bm.get_chart("who").bmi(0, rows["age"] / per_year, rows["sex"])
        np.testing.assert_allclose(medians, rows["m"], atol=1e-4)


def test_the_authors_workbooks_agree_with_our_tables(authors_charts):
    ages, sexes = np.arange(6, 18.1, 0.5), [["M"], ["F"]]
    for name in ("cdc", "who", "iotf"):
        ours, theirs = (
            bm.get_chart(name, each).z(21, ages, sexes) for each in (None, authors_charts)
        )
        np.testing.assert_allclose(ours, theirs, atol=2e-3)
    assert "flemish" in list(bm.list_charts(authors_charts)["chart"])


@pytest.mark.parametrize(
    ("child", "cause"),
    [((17, 19, "M"), "age must be from 2 to 18"), ((0, 9, "M"), "above 0"), ((17, 9, "x"), "sex")],
)
def test_an_impossible_child_is_refused(child, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.get_chart("iotf").z(*child)


def test_a_bad_chart_cell_is_named(tmp_path):
    with pytest.raises(bm.InputError, match=r"Mine\.csv, row 2, column L"):
        own_chart(tmp_path, "minus one")
