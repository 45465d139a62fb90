import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bmimap_bayes as bm
from sheets import CASES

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


@pytest.mark.parametrize(
    ("file", "ours", "ages"),
    [
        ("bmiagerev.csv", "cdc", (2, 20)),
        ("bmiagerev.xls", "cdc", (2, 20)),
        ("bfawho2007.txt", "who", (5, 19)),
        ("bmianthro.txt", "who", (0, 4.99)),
    ],
)
def test_a_published_table_loads_unedited_and_is_our_chart(reference, file, ours, ages):
    theirs = bm.get_chart(file.partition(".")[0], reference / "real" / "charts" / file)
    child = 19, np.linspace(*ages, 40), [["M"], ["F"]]
    np.testing.assert_allclose(theirs.z(*child), bm.get_chart(ours).z(*child), atol=1e-4)


def test_a_folder_of_published_tables_loads(reference):
    folder = reference / "real" / "charts"
    assert bm.get_chart("bmi_age_aap_2-20Y", folder).bmi(0, 20, ["M", "F"]) == pytest.approx(
        [26.814, 31.141]
    )
    # This table has the sexes side by side, and 36 months twice: lying, then standing.
    medians = bm.get_chart("wongchinabmi", folder).bmi(0, [2.99999, 3, 3], ["M", "M", "F"])
    assert medians == pytest.approx([15.43, 15.66, 15.42], abs=1e-3)


@pytest.mark.parametrize(("case", "median"), [("repeated_header", 23), ("negative_age", 22)])
def test_repeated_headers_and_negative_ages_are_ordinary(case, median):
    assert bm.get_chart("mine", CASES / f"chart_{case}").bmi(0, 20, "M") == pytest.approx(median)


def rows_for(form):
    ages = [(2, 16), (6, 15.4), (10, 16.6), (18, 21)]
    return "".join(form.format(sex=sex, age=age, m=m) for sex in "MF" for age, m in ages)


BANDS = rows_for("{age},0,25,.1,0,24,.1,-1,{m},.1,-1,{m},.1\n")
TABLES = {
    "measures in rows": "measure,sex,years,L,M,S\n"
    + rows_for(
        "height,{sex},{age},1,120,.04\nbmi,{sex},{age},-1,{m},.1\nweight,{sex},{age},0,25,.1\n"
    ),
    "measures in columns": "years,L.wt,M.wt,S.wt,L.bmi,M.bmi,S.bmi,sex\n0,0,3.5,.1,NA,NA,NA,M\n"
    + rows_for("{age},0,25,.1,-1,{m},.1,{sex}\n"),
    "measures in a row above": ",,Weight,,,BMI,,\nSex,Age (years),L,M,S,L,M,S\n"
    + rows_for("{sex},{age},0,25,.1,-1,{m},.1\n"),
    "sexes in a row above": ",Boys,,,Girls,,\nYears,L,M,S,L,M,S\n"
    + rows_for("{age},-1,{m},.1,-1,{m},.1\n"),
    "the UK's run-together headers": "Week/Month,Years,WeightMaleL,WeightMaleM,WeightMaleS,"
    "BMIMaleL,BMIMaleM,BMIMaleS,BMIFemaleL,BMIFemaleM,BMIFemaleS\r40,0,1,3.5,.1,,,,,,\r"
    + rows_for("1,{age},0,25,.1,-1,{m},.1,-1,{m},.1\r"),
    "measures over centred sexes": "Title,Weight (kg),,,,,,Body Mass Index (BMI),,,,,\n"
    "Age,,Male,,,Female,,,Male,,,Female,\n(years)" + ",L,M,S" * 4 + "\n" + BANDS,
    "centred measures over sexes": "Title\n,,Weight,,,Weight,,,BMI,,,BMI,\n"
    ",Boys,,,Girls,,,Boys,,,Girls,,\nYears" + ",L,M,S" * 4 + "\n" + BANDS,
    "Greek, with a bare age": "sex,age,mu,sigma,nu\n" + rows_for("{sex},{age},{m},.1,-1\n"),
    "spaces": "sex  years  l  m  s\n" + rows_for("{sex}  {age}  -1  {m}  .1\n"),
}


@pytest.mark.parametrize("name", TABLES)
def test_other_forms_of_table(tmp_path, name):
    (tmp_path / "mine.txt").write_text(TABLES[name])
    (tmp_path / "README.txt").write_text("Where the table came from.")
    z = bm.get_chart("mine", tmp_path).z(20, 10, ["M", "F"])
    assert z == pytest.approx((1 - 16.6 / 20) / 0.1)


def test_a_text_file_for_each_sex_and_measure_with_ragged_spacing(tmp_path):
    text = "year = 1990\n[data]\nX    L  M   S\t\t\n0\t\t\t\n" + rows_for("{age}\t   -1\t{m}\t.1\n")
    for name, median in [("bmi_boys", "16.6"), ("bmi_girls", "16.9"), ("weight_boys", "99")]:
        (tmp_path / f"UK_{name}.txt").write_text(text.replace("16.6", median))
    chart = bm.get_chart("uk_bmi", tmp_path)
    assert chart.bmi(0, 10, ["M", "F"]) == pytest.approx([16.6, 16.9])
    assert (chart.title, bm.get_chart("cdc").title) == ("UK_bmi", "CDC 2000")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sex,years,L,M\n" + rows_for("{sex},{age},-1,{m}\n"), "column S of BMI is missing"),
        ("years,L,M,S\n2,-1,16,.1\n9,-1,17,.1\n", "column sex is missing"),
        ("sex,L,M,S\n" + rows_for("{sex},-1,{m},.1\n"), "column age_months is missing"),
        ("sex,age,L,M,S\n" + rows_for("{sex},{age},-1,16,.1\n"), "the age's unit"),
        (
            "sex,years,L,M,S\n" + rows_for("{sex},{age},-1,{m},.1\n{sex},{age},0,{m},.1\n"),
            "two rows",
        ),
    ],
)
def test_a_table_that_cannot_be_read_says_what_it_lacks(tmp_path, text, cause):
    (tmp_path / "mine.csv").write_text(text)
    with pytest.raises(bm.InputError, match=cause):
        bm.list_charts(tmp_path)


def test_the_usual_names_are_known_and_other_charts_are_not_taken_for_them():
    names = {
        "iotf": [
            "Cole 2012",
            "Cole & Lobstein (2012)",
            "International Obesity Task Force",
            "IOTF2012",
        ],
        "cdc": ["CDC 2000 growth charts", "Kuczmarski et al. 2002", "US CDC", "cdc2000"],
        "cdc2022": ["CDC extended", "Extended CDC BMI-for-age charts (2022)"],
        "who": ["WHO Child Growth Standards", "de Onis 2007", "World Health Organization (WHO)"],
        "who_restricted": ["WHO 2007 restricted"],
    }
    for ours, theirs in names.items():
        assert {bm.get_chart(name).name for name in theirs} == {ours}
    for other in ["Cole 1995", "Cole", "UK-WHO", "WHO 1995", "NCHS 1977", "CDC or WHO"]:
        with pytest.raises(bm.InputError, match="unknown chart"):
            bm.get_chart(other)
