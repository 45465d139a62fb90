import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bmimap_bayes as bm
from bmimap_bayes.arms.table import arms_of
from sheets import frame, saved

REVMAN_5 = """\
Comparison Number,Outcome Number,Subgroup Number,Name,Data Type,Group Label 1,Mean 1,SD 1,Total 1,\
Group Label 2,Mean 2,SD 2,Total 2,Effect Estimate,SE
1,0,0,Diet versus Control,,,0,0,0,,0,0,0,0,0
1,1,0,BMI at 12 months,CON,Experimental,0,0,170,Control,0,0,185,-0.4,0
1,1,0,Alpha 2010,,,18.2,3.1,100,,18.7,3.3,110,-0.5,0.44
1,1,0,Beta 2012,,,20.1,3.9,70,,20.4,4.0,75,-0.3,0.66
1,2,0,BMI z-score change at 12 months,CON,Experimental,0,0,50,Control,0,0,55,-0.1,0
1,2,0,Gamma 2015,,,0,0.4,50,,0.1,0.45,55,-0.1,0.08
"""
REVMAN_WEB = """\ufeff\
Study,Experimental mean,Experimental SD,Experimental N,Control mean,Control SD,Control N,Mean
Alpha 2010,18.2,3.1,100,18.7,3.3,110,-0.5
Beta 2012,20.1,3.9,70,20.4,4.0,75,-0.3
"""
STUDIES = "study,age_mean,age_sd,% male,chart\nalpha 2010,9,0.5,48,who\nBeta 2012,11,0.7,52,cdc\n"


def test_revman_5_with_a_study_sheet(tmp_path):
    export, studies = saved(tmp_path, REVMAN_5), saved(tmp_path, STUDIES, "studies.csv")
    table = bm.read_arms(export, studies=studies).table
    assert list(table["arm"]) == ["Diet", "Control"] * 3
    assert list(table["mean"]) == [18.2, 18.7, 20.1, 20.4, 0, 0.1]
    assert (
        list(table["scale"] + " " + table["statistic"]) == ["bmi level"] * 4 + ["zbmi change"] * 2
    )
    assert list(table["age_at_measurement"][:4]) == [10, 10, 12, 12]
    assert list(table["chart"][:4]) == ["who", "who", "cdc", "cdc"]


def test_revman_web_with_options(bmimap, tmp_path):
    export = saved(tmp_path, REVMAN_WEB)
    assert "--scale" in bmimap("map", export).err
    options = {"scale": "bmi", "age-mean": 9, "age-sd": 0.5, "chart": "who", "followup-months": 12}
    run = bmimap("map", export, *(f"--{name}={value}" for name, value in options.items()))
    assert list(run.table["mean"]) == [18.2, 18.7, 20.1, 20.4]
    alone = bm.map_arm(18.7, 3.3, age_mean=10, age_sd=0.5, chart="who")
    assert run.table["z_mean"][1] == pytest.approx(alone["z_mean"])


def test_the_template_has_lists_and_notes_and_reads_once_filled_in(tmp_path):
    path = tmp_path / "sheet.xlsx"
    bm.write_template(path)
    book = openpyxl.load_workbook(path)
    sheet = book["arms"]
    assert all(cell.comment for cell in sheet[1])
    assert any("percentile" in each.formula1 for each in sheet.data_validations.dataValidation)
    for row in frame().reindex(columns=[cell.value for cell in sheet[1]]).to_numpy():
        sheet.append([None if pd.isna(cell) else cell for cell in row])
    book.save(path)
    assert not any("notes" in message for message in bm.read_arms(path).messages)
    np.testing.assert_array_equal(bm.map_arms(path)["z_mean"], bm.map_arms(frame())["z_mean"])
    with pytest.raises(bm.InputError, match="exists"):
        bm.write_template(path)


def test_every_row_of_the_authors_workbooks_is_accounted_for(workbooks, authors_charts):
    arms = bm.read_arms(workbooks, charts=authors_charts)
    table = arms.table
    rows = table.assign(row=table["source_rows"].str.split("; ")).explode("row")
    assert len(rows[["source_file", "row"]].drop_duplicates()) == 412
    assert table["study"].nunique() == 208
    assert table.query("status == 'failed'")["note"].str.contains("row .* column").all()
    counts = re.findall(r"(\d+) used and (\d+) set aside", " ".join(arms.messages))
    assert np.array(counts, dtype=int).sum() == 412


@pytest.mark.slow
@pytest.mark.parametrize("scale", ["bmi", "percentile"])
def test_the_workbooks_rebuild_the_papers_test_sets(workbooks, authors_charts, test_sets, scale):
    options = {"discrepancy": "none", "draws": 1000, "engine": "importance"}
    rebuilt = bm.validate(workbooks, charts=authors_charts, **options).arms
    keys = ["study", "arm", "time", "n"]
    figures = ["followup_months", "mean", "sd", "true_z_mean", "true_z_sd"]
    figures += ["age_mean", "age_sd", "prop_male"] if scale == "bmi" else []
    ours, theirs = (
        each[keys + figures].sort_values(keys, ignore_index=True)
        for each in (rebuilt[rebuilt["scale"] == scale], test_sets[scale])
    )
    pd.testing.assert_frame_equal(ours, theirs, check_dtype=False, atol=1e-5)


def test_the_templates_example_is_sound_and_is_never_read_as_data(tmp_path):
    path = tmp_path / "sheet.xlsx"
    bm.write_template(path)
    with pytest.raises(bm.InputError, match="no rows of data"):
        bm.read_arms(path)
    with pytest.raises(bm.InputError, match="no sheet 'example'"):
        bm.read_arms(path, sheet="example")
    _, header, *rows = openpyxl.load_workbook(path)["example"].values
    contrasts = bm.make_contrasts(pd.DataFrame(rows, columns=header), reference="Control")
    assert len(contrasts.table) == 3


def test_the_later_workbooks_say_which_results_allow_for_clusters(reference):
    path = reference / "real" / "davies2025" / "5-11_OutcomeData.xlsx"
    theirs = pd.read_excel(path, engine="openpyxl").query("CRCT == 'Y' and result == 'CS'")
    theirs = theirs[pd.to_numeric(theirs["nAc"], errors="coerce").notna()]
    arms = [arm for arm in arms_of(bm.read_arms(path)) if arm.statistic == "change"]
    ours = {row: arm for arm in arms if arm.headers["sd"] == "CSsdA" for row in arm.rows}
    assert set(theirs["CA"]) == {"Y", "N"}
    for index, row in theirs.iterrows():
        arm = ours[index + 2]
        whole = arm.sd * arm.design_effect**0.5
        assert (whole if row["CA"] == "N" else arm.sd) == pytest.approx(row["CSsdA"])
