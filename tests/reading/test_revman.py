"""RevMan's files: only a child's BMI is read, comparisons stay apart, and a study counts once."""

import io
import shutil
import subprocess
import zipfile

import numpy as np
import pandas as pd
import pytest

import bmimap_bayes as bm
from bmimap_bayes.reading.vocabulary.outcomes import outcome_of
from sheets import CASES, saved

CHILDREN = {"age_mean": 10, "age_sd": 1, "chart": "cdc"}
WEB = (
    "Analysis group,Analysis number,Analysis name,Subgroup,Applicability,Study,GIV Mean,GIV SE,"
    "Experimental mean,Experimental SD,Experimental N,Control mean,Control SD,Control N,Mean\n"
)
SETTINGS = "Analysis group,Analysis number,Analysis name,Analysis group name,Effect measure\n"
CD015328 = {
    "1": "Diet vs Control",
    "2": "Activity vs Control",
    "3": "Both vs Control",
    "4": "Activity vs Diet",
    "5": "Both vs Diet",
    "6": "Both vs Activity",
}


def line(number, heading, study, figures, subgroup="", applies="SUBGROUP_AND_OVERALL", mean=""):
    """Write a data row: a difference and its SE, or each arm's mean, SD and n."""
    cells = [*figures, *[""] * 6] if len(figures) == 2 else ["", "", *figures]
    row = [*number.split("."), f'"{heading}"', subgroup, applies, study, *cells, mean]
    return ",".join(map(str, row)) + "\n"


def review(folder, *lines, **options):
    return bm.read_arms(saved(folder, WEB + "".join(lines)), defaults=CHILDREN, **options)


def effects(arms, reference="Control"):
    table = bm.make_contrasts(arms, reference=reference).table
    return table.set_index(["study", "treatment"])[["effect", "se"]]


@pytest.mark.parametrize(
    ("heading", "read"),
    [
        ("BMI (kg/m²) at 12 months", ("bmi", "", "12 months")),
        ("Body mass index (BMI) z-score, end of intervention", ("zbmi", "", "post-intervention")),
        ("Change in BMI-SDS from baseline to six months", ("zbmi", "change", "6 months")),
        ("Adiposity: BMI-for-age z score (long term)", ("zbmi", "", "long")),
        ("1.2 Child's zBMI by setting", ("zbmi", "", "")),
        ("BMI in children above the 85th percentile", ("bmi", "", "")),
        ("BMI z-score: parent-only interventions", ("zbmi", "", "")),
        ("BMI percentile (10 to 19 years)", ("percentile", "", "")),
        ("BMI at 2 years", ("bmi", "", "24 months")),
        ("BMI change (%)", ("bmi", "percent_change", "")),
        ("Change in %BMIp95", ("percent_p95", "change", "")),
        ("BMI (% of median)", ("percent_median", "", "")),
        ("Diet versus control: BMI (z-score) [6 to 12 months]", ("zbmi", "", "6 to 12 months")),
    ],
)
def test_a_heading_that_names_a_childs_bmi_measure(heading, read):
    assert outcome_of(heading)[:3] == read


@pytest.mark.parametrize(
    "heading",
    [
        *["FEV1 z-score", "Head circumference SDS", "Weight-for-height percentile", "z-score"],
        *[
            "Maternal BMI",
            "BMI (parents)",
            "Parent outcomes: BMI",
            "BMI in mothers",
            "BMI of carers",
        ],
        *["BMI or zBMI", "BMI/zBMI", "BMI (kg/m2 or z-score)", "log BMI", "BMI (log scale)"],
        *["BMI reduction", "% excess BMI loss", "BMI ≥ 95th percentile", "BMI (> 30)", "BMI %"],
        *["Fat mass index (kg/m2)", "Blood pressure by BMI", "Weight: BMI subgroups", "BMI (SMD)"],
    ],
)
def test_any_other_heading_is_not_read(heading):
    assert outcome_of(heading).problem


def test_another_outcome_is_set_aside_by_name_and_is_no_failure():
    arms = bm.read_arms(CASES / "other_outcome.csv")
    assert list(arms.table["study"] + arms.table["status"]) == ["Beech 2020ok"] * 2
    assert sum("Height-for-age z-score" in message for message in arms.messages) == 1


@pytest.mark.parametrize(("case", "name"), [("risk_ratio", "Obesity"), ("smd", "SMD.*'BMI'")])
def test_another_effect_measure_is_never_read(case, name):
    with pytest.raises(bm.InputError, match=f"Set aside.*{name}"):
        bm.read_arms(CASES / f"{case}.csv", defaults=CHILDREN, outcomes={"1.1": "zbmi"})


def test_data_rows_alone_show_a_ratio_or_an_smd_by_their_effects(tmp_path):
    arms = review(
        tmp_path,
        line("1.1", "BMI", "A 2001", (18, 3, 50, 19, 3, 50), mean=-0.33),
        line("1.2", "zBMI", "B 2002", (-0.5, 0.1), mean=0.607),
        line("1.3", "zBMI", "C 2003", (-0.2, 0.1), mean=-0.2),
    )
    assert set(arms.table["study"]) == {"C 2003"}


@pytest.mark.parametrize(
    ("case", "scale", "statistic"),
    [
        ("subgroup_names_a_scale", "bmi", "level"),
        ("pct_of_p95", "percent_p95", "level"),
        ("percent_change", "bmi", "percent_change"),
    ],
)
def test_the_scale_and_statistic_come_from_the_outcome(case, scale, statistic):
    table = bm.read_arms(CASES / f"{case}.csv", defaults=CHILDREN).table
    assert set(zip(table["scale"], table["statistic"], strict=True)) == {(scale, statistic)}


def test_a_subgroup_that_is_only_a_scale_refines_its_outcome_but_cannot_contradict_it(tmp_path):
    arms = review(
        tmp_path,
        line("1.1", "BMI", "A 2001", (-0.5, 0.2), "kg/m2"),
        line("1.1", "BMI", "B 2002", (-2, 1), "Percentile"),
        line("1.2", "zBMI", "C 2003", (-0.5, 0.2), "BMI"),
    )
    assert list(arms.table["scale"][::2]) == ["bmi", "percentile"]


def test_the_user_can_say_what_an_outcome_is(tmp_path):
    lines = [line("1.1", "IMC-DE (short term)", "A 2001", (-0.1, 0.3, 50, 0, 0.3, 50))]
    with pytest.raises(bm.InputError, match="--outcome"):
        review(tmp_path, *lines)
    row = review(tmp_path, *lines, outcomes={"1.1": "zbmi change"}).table.iloc[0]
    assert (row["scale"], row["statistic"]) == ("zbmi", "change")


def test_comparisons_with_no_names_are_listed_and_never_pooled():
    path = CASES / "comparisons_merged.csv"
    with pytest.raises(bm.InputError, match=r'3 \(1 study: Cedar 2021\).*--comparison "1='):
        bm.make_contrasts(path)
    names = {"1": "Diet vs Control", "2": "Sport versus Control", "3": "Diet vs Sport"}
    table = bm.read_arms(path, comparisons=names).table
    assert list(table["treatment"]) == ["Diet", "Control", "Sport", "Control", "Diet", "Sport"]


@pytest.mark.parametrize("form", ["zip", "beside"])
def test_names_and_effect_measures_come_from_revman_webs_other_file(tmp_path, form):
    rows = [line(f"{k}.1", "zBMI", f"Study 200{k}", (-k / 10, 0.05)) for k in (1, 2, 3)]
    files = {
        "9-data-rows.csv": WEB + "".join(rows),
        "9-overall-estimates-and-settings.csv": SETTINGS
        + "1,1,zBMI,Diet vs control (ages 6 to 12),Mean Difference\n"
        + "2,1,zBMI,Diet vs control (ages 13 to 18),Mean Difference\n"
        + "3,1,zBMI,Sport vs control,Std. Mean Difference\n",
    }
    inner = io.BytesIO()
    with zipfile.ZipFile(inner, "w") as archive:
        for name, text in files.items():
            archive.writestr(f"analysis-data/{name}", text)
            saved(tmp_path, text, name)
    with zipfile.ZipFile(tmp_path / "review.zip", "w") as archive:
        archive.writestr("review/9-files/9-data.zip", inner.getvalue())
    table = bm.read_arms(tmp_path / ("review.zip" if form == "zip" else "9-data-rows.csv")).table
    assert list(table["treatment"][::2]) == ["Diet (ages 6 to 12)", "Diet (ages 13 to 18)"]


def test_a_sensitivity_analysis_neither_replaces_a_study_nor_loses_one(tmp_path):
    assert effects(CASES / "sensitivity.csv").loc["Alder 2019"].to_numpy()[0] == pytest.approx(
        [-0.10, 0.05]
    )
    arms = review(
        tmp_path,
        line("1.1", "zBMI: sensitivity analysis", "A 2001", (-0.3, 0.07)),
        line("1.1", "zBMI: sensitivity analysis", "B 2002", (-0.2, 0.07)),
        line("1.2", "zBMI", "A 2001", (-0.1, 0.05)),
        line("1.3", "zBMI by sex", "A 2001", (-0.15, 0.07), "Boys"),
        line("1.3", "zBMI by sex", "A 2001", (-0.05, 0.07), "Girls"),
    )
    np.testing.assert_allclose(effects(arms), [[-0.1, 0.05], [-0.2, 0.07]])


@pytest.mark.parametrize(
    ("rows", "effect", "se"),
    [
        # Boys and girls, or any rows that share no arm, are different children.
        ([((0.4, 1, 50, 0.5, 1, 50), "Boys"), ((0.4, 1, 50, 0.5, 1, 50), "Girls")], -0.1, 0.1414),
        ([((-0.2, 0.1), ""), ((-0.1, 0.1), "")], -0.15, 0.0707),
        # Two arms and one control, whole or shared out.
        ([((0.3, 1, 50, 0.5, 1, 100), ""), ((0.4, 1, 50, 0.5, 1, 100), "")], -0.15, 0.1414),
        ([((0.3, 1, 50, 0.5, 1, 49), ""), ((0.4, 1, 50, 0.5, 1, 51), "")], -0.15, 0.1414),
    ],
)
def test_a_study_twice_in_one_analysis_counts_each_child_once(tmp_path, rows, effect, se):
    arms = review(tmp_path, *(line("1.1", "zBMI", "A 2001", *row) for row in rows))
    assert effects(arms).to_numpy() == pytest.approx(np.array([[effect, se]]), abs=2e-3)


def test_a_three_arm_trials_differences_give_their_covariance(tmp_path):
    # The arms' own variances are 0.01 (control), 0.02 and 0.03.
    differences = [(-0.1, 0.03**0.5), (-0.3, 0.04**0.5), (-0.2, 0.05**0.5)]
    rows = [line(f"{k}.1", "zBMI", "A 2001", each) for k, each in enumerate(differences, 1)]
    names = {"1": "Diet vs Control", "2": "Sport vs Control", "3": "Sport vs Diet"}
    contrasts = bm.make_contrasts(review(tmp_path, *rows, comparisons=names), reference="Control")
    assert list(contrasts.table["effect"]) == pytest.approx([-0.1, -0.3])
    np.testing.assert_allclose(contrasts.covariance(), [[0.03, 0.01], [0.01, 0.04]])


def test_an_unnumbered_heading_after_bmi_is_not_taken_for_its_subgroup(tmp_path):
    text = (
        "Name,Mean 1,SD 1,Total 1,Mean 2,SD 2,Total 2\nDiet versus Control,,,,,,\nzBMI,,,50,,,50\n"
        "Schools,,,50,,,50\nA 2001,0.4,1,50,0.5,1,50\nHeight z-score,,,9,,,9\n"
        "B 2002,0.1,1,9,0,1,9\n"
    )
    assert set(bm.read_arms(saved(tmp_path, text)).table["study"]) == {"A 2001"}


@pytest.mark.parametrize("file", ["Fleiss1993.rm5", "Fleiss1993.zip", "Fleiss1993_CR.csv"])
def test_a_real_review_of_something_else_is_refused_by_name(reference, file):
    with pytest.raises(bm.InputError, match=r"Aspirin.*Mental Health Treatment"):
        bm.read_arms(reference / "real" / "revman" / file)


def test_a_real_rm5_gives_the_arms_of_its_csv_export(reference, tmp_path):
    folder = reference / "real" / "revman"
    as_md = (folder / "Fleiss1993.rm5").read_bytes().replace(b'"SMD"', b'"MD"')
    tables = [
        bm.read_arms(path, outcomes={"1.2": "percentile"}).table[
            ["study", "arm", "mean", "sd", "n"]
        ]
        for path in (saved(tmp_path, as_md, "review.rm5"), folder / "Fleiss1993_CR.csv")
    ]
    assert len(tables[0]) == 10
    pd.testing.assert_frame_equal(*tables)


@pytest.mark.parametrize("name", ["CD013758_pub2", "CD015326_pub2", "CD015328_pub2", "CD015875"])
def test_a_cochrane_review_asks_for_names_and_then_loses_no_study(reference, name):
    path = reference / "real" / "revman" / f"{name}-data-rows.csv"
    with pytest.raises(bm.InputError, match='--comparison "1='):
        bm.nma(path)
    rows = pd.read_csv(path)
    rows = rows[rows["Analysis name"].str.match("z?BMI|Body Mass Index|Percentile")]
    names = {str(k): f"T{k} vs Control" for k in set(rows["Analysis group"])}
    table = bm.read_arms(path, comparisons=names).table
    assert set(table["study"]) == set(rows["Study"].str.strip())
    assert set(table["analysis"].str.partition(" ")[0]) <= {
        f"{group}.{number}" for group, number in rows.iloc[:, :2].to_numpy()
    }
    assert not table["note"].str.contains("repeated with other figures").any()


@pytest.mark.parametrize("name", ["CD013758_pub2", "CD015875"])
def test_each_zbmi_contrast_is_the_one_that_revman_worked_out(reference, name):
    path = reference / "real" / "revman" / f"{name}-data-rows.csv"
    rows = pd.read_csv(path)
    rows = rows[rows["Analysis name"].str.match(r"BMI \(z-score\)$|BMI Z")].set_index("Study")
    names = {str(k): f"T{k} vs Control" for k in set(rows["Analysis group"])}
    ours = effects(bm.read_arms(path, comparisons=names)).droplevel("treatment").loc[rows.index]
    theirs = np.transpose([rows["Mean"], (rows["CI end"] - rows["CI start"]) / 3.92])
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R with metafor")
def test_cd015328_matches_metafor_on_the_same_rows(reference, tmp_path):
    rows = pd.read_csv(reference / "real" / "revman" / "CD015328_pub2-data-rows.csv")
    rows = rows[rows["Analysis name"] == "zBMI medium-term"]
    rows.to_csv(tmp_path / "rows.csv", index=False)
    script = """
    d <- read.csv("rows.csv"); g <- d$Analysis.group
    a <- c(2, 3, 4, 3, 4, 4)[g]; b <- c(1, 1, 1, 2, 2, 3)[g]
    X <- outer(a, 1:4, "==") - outer(b, 1:4, "=="); V <- diag(d$GIV.SE^2)
    several <- d$Study %in% d$Study[duplicated(d$Study)]
    for (s in unique(d$Study[several])) {  # each arm's variance, from all its trial's SEs
      i <- which(d$Study == s); A <- abs(X[i, ]); has <- colSums(A) > 0
      v <- qr.solve(A[, has], d$GIV.SE[i]^2); V[i, i] <- X[i, has] %*% diag(v) %*% t(X[i, has])
    }
    k <- !several | g <= 3
    cat(coef(metafor::rma.mv(d$GIV.Mean[k], V[k, k], mods = X[k, -1], intercept = FALSE)))
    """
    run = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True, check=True)
    arms = bm.read_arms(tmp_path / "rows.csv", comparisons=CD015328)
    ours = bm.nma(arms, reference="Control", model="fixed").effects.set_index("treatment")["mean"]
    theirs = list(map(float, run.stdout.split()))
    assert list(ours[["Diet", "Activity", "Both"]]) == pytest.approx(theirs, abs=1e-3)
