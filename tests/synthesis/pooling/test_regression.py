"""Formulas over the columns of trials and arms, against least squares on designs made by hand."""

import numpy as np
import pandas as pd
import pytest

import bmimap_bayes as bm
from bmimap_bayes.synthesis.pooling.findings import Kind
from exact_nma import against_control, least_squares, trials

VAGUE = {"model": "fixed", "nma_priors": bm.NmaPriors(effect_sd=1e3, covariate_sd=1e3)}
PARTS = {"Control": (0, 0), "Diet": (1, 0), "Sport": (0, 1), "Both": (1, 1)}


@pytest.fixture(scope="module")
def sheet():
    """Simulate trials of diet, of sport and of both, where sport does more for older children."""
    designs = ["Control Diet", "Control Sport", "Control Both", "Diet Both", "Control Diet Sport"]
    random, count = np.random.default_rng(2), 20
    arms = trials(
        *(dict.fromkeys(designs[k % 5].split(), 0) for k in range(count)),
        age=random.uniform(6, 16, count).round(1),
        setting=random.choice(["school", "home", "clinic"], count),
    )
    arms[["diet", "sport"]] = [PARTS[name] for name in arms["arm"]]
    arms["se"] = random.uniform(0.01, 0.04, len(arms)).round(3)
    truth = -0.1 * arms["diet"] + arms["sport"] * (0.05 - 0.01 * arms["age"])
    return arms.assign(mean=random.normal(truth, arms["se"]).round(3))


def coefficients(result):
    return result.parameters.set_index("parameter").drop("tau")


def told(result, kind=Kind.COVARIATE):
    return " ".join(each.text for each in result.findings if each.kind == kind)


@pytest.mark.parametrize(
    ("formula", "names", "columns"),
    [
        ("diet + sport", ["diet", "sport"], ["diet", "sport"]),
        ("~ diet * sport", ["diet", "sport", "diet:sport"], ["diet", "sport", "diet * sport"]),
        (
            "diet + sport * age",
            ["diet", "sport", "age", "sport:age"],
            ["diet", "sport", "active * from_average", "sport * age"],
        ),
        ("1 + diet + sport", ["diet", "sport"], ["diet", "sport", "active"]),
        (
            "0 + setting",
            ["setting=home", "setting=school"],
            [f"active * (setting == '{each}')" for each in ("home", "school", "clinic")],
        ),
        (
            "treatment + diet:age",
            ["diet:age"],
            ["diet * age", "diet", "sport", "diet * sport"],
        ),
    ],
)
def test_a_formula_is_least_squares_on_the_arms(sheet, formula, names, columns):
    result = bm.nma(sheet, regression=formula, **VAGUE)
    arms = sheet.assign(active=(sheet["arm"] != "Control") * 1)
    arms["from_average"] = arms["age"] - arms.groupby("study")["age"].first().mean()
    design = [arms.eval(each) for each in columns]
    means, sds = least_squares(arms, np.column_stack(design))
    found = coefficients(result).loc[names]
    np.testing.assert_allclose(found["mean"], means[: len(names)], atol=1e-6)
    np.testing.assert_allclose(found["sd"], sds[: len(names)], rtol=1e-4)


def test_components_add_up_at_the_average_age(sheet):
    result = bm.nma(sheet, regression="diet + sport * age")
    effects, terms = result.effects.set_index("treatment")["mean"], coefficients(result)["mean"]
    age = sheet.groupby("study")["age"].first().mean()
    assert effects["Sport"] == pytest.approx(terms["sport"] + age * terms["sport:age"])
    assert effects["Both"] == pytest.approx(effects["Diet"] + effects["Sport"])
    np.testing.assert_allclose(result.posterior["d"].mean(["chain", "draw"]), effects, atol=0.001)
    assert result.ranks.set_index("treatment")["sucra"].idxmax() == "Both"
    assert result.nodesplit.empty
    assert "--regression" in told(result, Kind.CONSISTENCY_UNCHECKED)


@pytest.mark.parametrize("typed", [{0: "no", 1: "Yes"}, "blank controls"])
def test_components_may_be_words_and_a_controls_may_be_blank(sheet, typed):
    columns = ["diet", "sport"]
    if isinstance(typed, dict):
        other = sheet.assign(**{name: sheet[name].map(typed) for name in columns})
    else:
        other = sheet.assign(**sheet[columns].where(sheet["arm"] != "Control"))
    ours, theirs = (bm.nma(each, regression="diet + sport").parameters for each in (sheet, other))
    pd.testing.assert_frame_equal(ours, theirs)


def test_a_component_may_be_negative(sheet):
    arms = sheet.assign(lean=sheet["diet"] - sheet["sport"])
    found = coefficients(bm.nma(arms, regression="0 + lean", **VAGUE))["mean"]
    np.testing.assert_allclose(found, least_squares(arms, arms[["lean"]])[0], atol=1e-6)


def test_a_control_that_got_a_component_counts_for_it(sheet):
    sheet = sheet.copy()
    sheet.loc[(sheet["study"] == "T02") & (sheet["arm"] == "Control"), "diet"] = 1
    found = coefficients(bm.nma(sheet, regression="diet + sport", **VAGUE))["mean"]
    np.testing.assert_allclose(found, least_squares(sheet, sheet[["diet", "sport"]])[0], atol=1e-6)


def test_where_a_column_has_its_zero_changes_no_effect(sheet):
    near, far = (
        bm.nma(sheet.assign(founded=sheet["age"] + start), regression="diet + sport * founded")
        for start in (-11, 2000)
    )
    np.testing.assert_allclose(near.effects["mean"], far.effects["mean"], atol=1e-4)
    slopes = [coefficients(each)["mean"]["sport:founded"] for each in (near, far)]
    assert slopes[0] == pytest.approx(slopes[1], abs=1e-4)


def test_two_arms_of_one_treatment_inform_their_dose():
    arms = trials(*({"Control": 0, "Low": -0.2, "High": -0.5},) * 2, {"Low": 0, "High": -0.33})
    arms["treatment"] = arms["arm"].replace({"Low": "Drug", "High": "Drug"})
    arms["dose"] = arms["arm"].map({"Control": 0, "Low": 10, "High": 40})
    result = bm.nma(arms, regression="dose", **VAGUE)
    assert list(result.contrasts.studies["status"]) == ["used"] * 3
    assert coefficients(result)["mean"]["dose"] == pytest.approx(-0.31 / 30, abs=1e-6)
    row = result.influence.iloc[2]
    assert (row["treatment"], row["versus"]) == ("Drug", "Drug")
    with pytest.raises(bm.InputError, match="a treatment of their own"):
        bm.nma(arms[arms["study"] == "T02"], regression="dose")
    assert [abs(row["pooled"]), abs(row["leave_one_out"])] == pytest.approx([0.31, 0.3], abs=1e-5)


@pytest.mark.parametrize("column", ["age", "setting"])
def test_a_covariate_is_the_simplest_formula(sheet, column):
    covariate, formula = bm.nma(sheet, covariates=[column]), bm.nma(sheet, regression=column)
    for name in ("effects", "parameters", "nodesplit", "consistency", "influence"):
        pd.testing.assert_frame_equal(getattr(covariate, name), getattr(formula, name))
    assert len(formula.nodesplit)


def test_with_one_treatment_its_slope_is_the_covariates():
    arms = against_control(*-0.05 * np.arange(9), hours=range(9))
    each, common = (bm.nma(arms, regression=text) for text in ("treatment * hours", "hours"))
    pd.testing.assert_frame_equal(each.parameters, common.parameters)


def test_leaving_a_study_out_is_the_regression_on_the_others(sheet):
    options = {"regression": "diet * sport"}
    row = bm.nma(sheet, **options).influence.set_index("study").loc["T04"]
    rest = bm.nma(sheet, exclude="T04", **options).league.set_index(["treatment", "versus"])
    np.testing.assert_allclose(
        row["leave_one_out":"leave_one_out_upper"].astype(float),
        rest.loc[(row["treatment"], row["versus"]), ["mean", "lower", "upper"]],
        atol=1e-4,
    )


def test_the_terms_that_cannot_be_identified_are_named(sheet):
    arms = sheet.assign(advice=2 * sheet["diet"], only=sheet["diet"] * (1 - sheet["sport"]))
    result = bm.nma(arms, regression="diet + advice + sport + only:sport + age")
    assert "cannot identify diet, advice and only:sport," in told(result)
    labels = [text.get_text() for text in result.plot_coefficients().axes[0].texts]
    assert labels.count("not identified") == 3


def test_a_column_that_differs_between_arms_for_no_clear_reason_is_named(sheet):
    arms = sheet.assign(puberty=np.linspace(1, 4, len(sheet)))
    assert "Column puberty differs between arms" in told(bm.nma(arms, regression="puberty"))
    assert not told(bm.nma(arms, covariates="puberty"))


@pytest.mark.parametrize(
    "formula", ["Hours (weekly)".join(quote) for quote in ("``", "''", '""')] + ["hours weekly"]
)
def test_a_name_may_have_spaces_and_signs(formula):
    arms = against_control(*-0.05 * np.arange(9), **{"Hours (weekly)": range(9)})
    found = bm.nma(arms, regression=formula).parameters["mean"][1]
    assert found == pytest.approx(-0.05, abs=0.001)


def test_a_header_or_a_label_that_looks_like_code_is_only_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "{open('ran', 'w')}"
    arms = against_control(0, 0.1, 0.2, **{code: ["a", "a", code]})
    assert bm.nma(arms, regression=f"`{code}`").parameters["parameter"][1] == f"{code}={code}"
    with pytest.raises(bm.InputError, match="joins names of columns"):
        bm.nma(arms, regression=code)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("log(age)", "function or a power"),
        ("age**2", "function or a power"),
        ("age / diet", "the sign /"),
        ("effect ~ age", "the sign ~"),
        ("age +", "cannot be read"),
        ("(age", "cannot be read"),
        ("age:1", "cannot be read"),
        ("", "has no term"),
        ("0", "has no term"),
        ("sprot", "no column 'sprot'"),
        ("diet * period", "give --periods"),
        ("*".join(f"c{k}" for k in range(40)), "the limit"),
    ],
)
def test_a_formula_that_cannot_be_used_is_refused(sheet, formula, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.nma(sheet, regression=formula)


def test_an_arm_with_no_value_is_named(sheet):
    arms = sheet.assign(sport=sheet["sport"].where(sheet.index != 1))
    with pytest.raises(bm.InputError, match=r"no value for T00 \(Diet\)"):
        bm.nma(arms, regression="sport")
