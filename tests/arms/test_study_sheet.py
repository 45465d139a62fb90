"""A sheet of studies may have a row for each arm, or for each arm and time."""

import pandas as pd
import pytest

import bmimap_bayes as bm
from sheets import frame

ARMS = frame(
    """\
study,arm,time,scale,mean,sd,n
Ash,Low,baseline,bmi,18.2,3.1,100
Ash,Low,6 months,bmi,18.3,3.1,100
Ash,Low,1 year,bmi,18.4,3.1,100
Ash,High,1 year,bmi,18.1,3.1,100
Ash,Control,1 year,bmi,18.9,3.1,100
"""
)


def read(studies, arms=ARMS):
    return bm.read_arms(arms, studies=frame(studies))


def cells(table, column):
    return [None if pd.isna(cell) else cell for cell in table.table[column]]


@pytest.mark.parametrize("header", ["arm", "treatment", "Group"])
def test_each_arm_gets_its_own_row_and_what_is_said_of_its_study(header):
    table = read(
        f"study,{header},age_mean,age_sd,dose,setting\n"
        "Ash,,,0.8,,school\nAsh,low,9.4,,1,\nAsh,High,9.6,,3,\nAsh,Control,9.5,,,\n"
    )
    assert cells(table, "age_mean") == [9.4, 9.4, 9.4, 9.6, 9.5]
    assert cells(table, "dose") == [1, 1, 1, 3, None]
    assert (cells(table, "setting"), cells(table, "status")) == (["school"] * 5, ["ok"] * 5)


def test_an_arm_with_no_row_takes_the_trials_age_but_not_another_arms_dose():
    table = read("study,arm,treatment,age_mean,dose\nAsh,Low,Diet,9.5,1\nAsh,High,Diet,,1\n")
    assert cells(table, "age_mean") == [9.5] * 5
    assert cells(table, "dose") == [1, 1, 1, 1, None]
    assert cells(table, "treatment") == ["Diet"] * 4 + ["Control"]


def test_rows_may_differ_by_time_however_it_is_written():
    table = read("study,arm,time,age_mean,hours\nAsh,Low,6m,9.5,10\nAsh,Low,12 months,9.5,20\n")
    assert cells(table, "hours")[:3] == [None, 10, 20]
    assert cells(table, "age_mean")[:3] == [9.5] * 3


def test_with_one_row_for_each_study_a_treatment_only_describes_the_study():
    table = read("study,Intervention,age_mean,dose\nAsh,Low,9.5,2\n")
    assert (cells(table, "dose"), cells(table, "Intervention")) == ([2] * 5, ["Low"] * 5)


def test_a_row_that_is_not_used_is_named():
    mistyped = read("study,arm,age_mean,dose\nAsh,Low,9.5,1\nAsh,Hihg,9.5,3\n")
    assert any("Ash has no 'Hihg'" in message for message in mistyped.messages)
    unnamed = read("study,age_mean,dose\nAsh,9.5,1\nAsh,9.5,3\n")
    assert any("earlier row, whose dose is used" in message for message in unnamed.messages)
    with pytest.raises(bm.InputError, match="another row, which differs"):
        read("study,age_mean\nAsh,9.5\nAsh,10.5\n")
