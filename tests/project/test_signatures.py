"""Editors and type checkers see the public names as they are, although each loads on first use."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Unpack, get_origin

import pytest

import bmimap_bayes as bm

ROOT = Path(__file__).parents[2]
NAMES = [name for name in bm.__all__ if name != "__version__"]
FUNCTIONS = [name for name in NAMES if name[0].islower()]
RIGHT = """\
import bmimap_bayes as bm
from bmimap_bayes import Fit, Nma

fitted: Fit = bm.fit("arms.csv", draws=400, target_chart="who")
pooled: Nma = bm.nma("arms.csv", reference="Control", seed=1, priors=bm.Priors(chart=0.9))
bm.fit_arm(18.2, 3.1, n=120, age_mean=9.5, chart="who", discrepancy="none")
bm.map_arm(18.2, 3.1, age_mean=9.5, chart="who")
bm.export(pooled.contrasts, "metafor", "out")
bm.validate("arms.csv", draws=400)
"""
WRONG = [
    "bm.fitt",
    'bm.fit("arms.csv", drawz=400)',
    'bm.fit("arms.csv").sumary',
    'bm.nma("arms.csv", seed="one")',
    'bm.nma("arms.csv", sed=1)',
    'bm.make_contrasts("arms.csv", engin="nuts")',
    'bm.export("arms.csv", "metafor", "out", tme="end")',
    'bm.validate("arms.csv", draws="many")',
    'bm.calibrate("arms.csv", sed=1)',
    "bm.fit_arm(18.2, 3.1, n=120, age=9.5)",
    "bm.map_arm(18.2, 3.1, age=9.5)",
    "bm.demo(sed=1)",
]
CHECKERS = {
    "mypy": ["mypy", "--follow-imports=silent", "--no-implicit-reexport"],
    "pyright": ["pyright", "--pythonpath", sys.executable],
}


@pytest.mark.slow
@pytest.mark.parametrize("checker", CHECKERS)
def test_a_type_checker_passes_right_calls_and_stops_wrong_ones(checker, tmp_path):
    pytest.importorskip(checker)
    lines = [*RIGHT.splitlines(), *(f"bm.{name}" for name in NAMES), *WRONG]
    (tmp_path / "use.py").write_text("\n".join(lines), encoding="utf-8")
    run = subprocess.run(
        [sys.executable, "-m", *CHECKERS[checker], "use.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        check=False,
    )
    numbers = re.findall(r"use\.py:(\d+):(?:\d+ -)? error", run.stdout)
    assert {lines[int(number) - 1] for number in numbers} == set(WRONG), run.stdout + run.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_jedi_finds_the_object_that_runs(name):
    jedi = pytest.importorskip("jedi")
    script = jedi.Script(f"import bmimap_bayes as bm\nbm.{name}", project=jedi.Project(ROOT))
    (found,) = script.infer()
    assert found.full_name == f"{getattr(bm, name).__module__}.{name}"


@pytest.mark.parametrize("name", FUNCTIONS)
def test_no_option_hides_in_untyped_keywords(name):
    for each in inspect.signature(getattr(bm, name)).parameters.values():
        assert each.annotation is not each.empty
        assert each.kind != each.VAR_KEYWORD or get_origin(each.annotation) is Unpack
