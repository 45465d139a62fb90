import io
import sys

import pandas as pd
import pytest
from rich.cells import cell_len

from bmimap_bayes.cli.main import main
from bmimap_bayes.cli.terminal import lines_of
from sheets import saved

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

    def run(command, *flags):
        terminal = Terminal()
        with monkeypatch.context() as patch:
            patch.chdir(tmp_path)
            patch.setenv("COLUMNS", "80")
            patch.setattr(sys, "stdout", terminal)
            patch.setattr(sys, "stderr", terminal)
            assert main([command, saved(tmp_path, LONG).name, *flags]) == 0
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
