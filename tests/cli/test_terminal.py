import errno
import io
import sys
from pathlib import Path

import pandas as pd
import pytest
from rich.cells import cell_len

from bmimap_bayes.cli.main import main
from bmimap_bayes.cli.text_table import lines_of
from sheets import CLEAN, saved

LONG = """\
study,arm,treatment,time,scale,statistic,mean,sd,n,age_mean,age_sd,chart
Van der Meer-Fitzwilliam 2019,School gardens and cooking,Diet,baseline,percentile,level,71.5,24.5,1200,9.5,0.8,cdc
Van der Meer-Fitzwilliam 2019,School gardens and cooking,Diet,18 months,percentile,change,-2.25,11.5,1100,9.5,0.8,cdc
Van der Meer-Fitzwilliam 2019,Usual curriculum,Control,baseline,percentile,level,70.5,25.5,1200,9.5,0.8,cdc
Van der Meer-Fitzwilliam 2019,Usual curriculum,Control,18 months,percentile,change,0.75,11.5,1100,9.5,0.8,cdc
"""  # noqa: E501


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def screen(tmp_path, monkeypatch):
    """Run a command on the long labels, on a terminal of 80 columns, and return what it shows."""

    monkeypatch.chdir(tmp_path)

    def run(command, *flags, sheet=LONG):
        terminal = Terminal()
        with monkeypatch.context() as patch:
            patch.setenv("COLUMNS", "80")
            patch.setattr(sys, "stdout", terminal)
            patch.setattr(sys, "stderr", terminal)
            assert main([command, saved(tmp_path, sheet).name, *flags]) == 0
        return terminal.getvalue()

    return run


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("arms", ["treatment: Diet", "-2.25", "18 months"]),
        ("map", ["quadrature", "18 months"]),
    ],
)
def test_nothing_is_cut_at_80_columns(screen, command, words):
    shown = screen(command)
    assert max(map(len, shown.splitlines())) <= 80
    for word in [
        "Van der Meer-Fitzwilliam 2019",
        "School gardens and cooking",
        "percentile",
        *words,
    ]:
        assert word in " ".join(shown.split())


def test_the_effects_name_their_reference_unit_and_tau(screen):
    shown = " ".join(screen("nma", "-o", "out", "--no-report").split())
    assert "change in zBMI against the reference, Control" in shown
    assert "tau = " in shown
    assert "tau is taken as 0" in screen("nma", "-o", "out", "--no-report", "--model", "fixed")


def test_columns_line_up_under_wide_letters_and_missing_figures():
    table = pd.DataFrame({"study": ["北京 2020", "Oslo"], "mean": [-0.0001, None], "n": [5, 120]})
    lines = list(lines_of(table, 80))
    assert len({cell_len(line) for line in lines}) == 1
    assert lines[2].split() == ["北京", "2020", "0", "5"]


def test_arms_shows_a_median_with_its_quartiles(screen):
    shown = screen("arms", sheet="scale,median,q1,q3,n,age_mean\nbmi,18.25,16.5,21.75,80,9\n")
    assert {"median", "18.25", "16.5", "21.75"} <= set(shown.split())


@pytest.fixture
def ageless(review, tmp_path):
    """Three trials, of which the second gives BMI and no age."""
    rows = review.head(12).copy()
    rows.loc[rows["study"] == "Simulated 02", "age_mean"] = None
    rows.to_csv(tmp_path / "a.csv", index=False)
    return "a.csv"


@pytest.mark.parametrize("command", ["arms", "map", "fit", "nma", "export --to jags"])
def test_one_cause_is_one_message_and_it_comes_first(bmimap, ageless, command):
    quick = ["--no-report"] * (command in ("fit", "nma"))
    run = bmimap(*command.split(), ageless, "-o", "out", *quick)
    lines = run.err.splitlines()
    assert run.code == 1
    assert lines[0].startswith("failed: a.csv, rows 6, 7, 8 and 9, column age_mean: BMI needs")
    assert [line for line in lines if "Simulated 02" in line or "an age" in line] == lines[:1]
    assert ("columns read" in run.err) == (command == "arms")
    assert lines[-1].startswith("Wrote out")


def test_the_end_is_the_answer_and_the_reports_path(screen):
    *_, answer, last = screen("nma", "-o", "out").splitlines()
    assert answer.split()[0] == "Diet"
    assert last.split()[-1] == str(Path("out/report.html"))
    assert Path("out/report.html").read_text(encoding="utf-8").count('class="plot"') == 3


def test_a_failed_row_of_an_excluded_study_is_no_concern(bmimap, ageless):
    run = bmimap("nma", ageless, "-o", "out", "--no-report", "--exclude", "Simulated 02")
    assert (run.code, "an age" in run.err) == (0, False)


@pytest.mark.parametrize(
    ("command", "idle"),
    [
        ("map --step 0.1 --seed 3", "--step had"),
        ("map --method sampling --seed 3", None),
        ("nma --icc 0.1", "--icc had"),
        ("nma --correlation 0.5", "--correlation had"),
        ("nma --model fixed --prior tau_sd=0.1", "--prior tau_sd had"),
        ("nma --prior covariate_sd=2", "--prior covariate_sd had"),
        ("nma --prior tau_sd=0.1 --prior m_z=1,1 --engine importance", None),
        ("export --to metafor --prior effect_sd=1", "--prior effect_sd had"),
        ("export --to jags --prior effect_sd=1", None),
    ],
)
def test_a_flag_that_cannot_act_is_said_not_to(screen, command, idle):
    quick = ["--no-report"] * command.startswith("nma")
    shown = screen(*command.split(), "-o", "out", *quick)
    assert idle in shown if idle else "no effect" not in shown


def test_the_mappings_flags_are_idle_where_every_trial_reports_zbmi(bmimap, review):
    review.head(4).to_csv("a.csv", index=False)
    flags = ["--engine", "importance", "--prior", "age_mean=2"]
    run = bmimap("nma", "a.csv", "-o", "out", "--no-report", *flags)
    assert "--engine and --prior age_mean had no effect" in run.err


def test_wildcards_are_expanded_where_the_shell_leaves_them(bmimap, review):
    for number, (_, rows) in enumerate(review.head(8).groupby("study")):
        rows.to_csv(f"part{number}.csv", index=False)
    assert len(bmimap("map", "part*.csv").table) == 8


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
@pytest.mark.parametrize("number", [errno.EPIPE, errno.EINVAL, errno.ENOSPC])
def test_a_closed_pipe_is_no_fault_and_a_full_disk_is(tmp_path, monkeypatch, stream, number):
    class Closed(io.StringIO):
        def write(self, text):
            if not text.startswith(("error", "\n")):
                raise OSError(number, "closed")

    monkeypatch.setattr(sys, stream, Closed())
    assert main(["map", str(saved(tmp_path, CLEAN))]) == 2 * (number == errno.ENOSPC)
