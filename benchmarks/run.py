"""Print the tables of docs/speed.md: python benchmarks/run.py REFERENCE_DIR (Linux or macOS)."""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from baselines import algorithm_4_loop, sample_each_arm

import bmimap_bayes as bm
from bmimap_bayes.arms.table import arms_of, charts_of
from bmimap_bayes.bayes.fit.draws import draw_posterior
from bmimap_bayes.bayes.fit.options import FitOptions
from bmimap_bayes.methods.estimates import estimate_arms

# A child's peak memory counts its parent's, so a small process in between does the measuring.
_MEASURE = (
    "import resource, subprocess, sys; "
    "code = subprocess.run(sys.argv[1:], capture_output=True).returncode; "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(code > 1)"
)


def best_of(work: Callable[[], object], repeats: int = 5) -> float:
    """Return the shortest of several runs, in seconds."""
    return min(timeit.repeat(work, number=1, repeat=repeats))


def whole_process(*arguments: object, repeats: int = 3) -> tuple[float, float]:
    """Return a command's shortest time in seconds, and its peak memory in MB."""
    command = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "bmimap_bayes"]
    runs = []
    for _ in range(repeats):
        start = time.perf_counter()
        peak = int(subprocess.check_output([*command, *map(str, arguments)]))
        megabytes = peak / 2 ** (20 if sys.platform == "darwin" else 10)
        runs.append((time.perf_counter() - start, megabytes))
    return min(runs)


def per_arm(reference: Path, charts: str) -> None:
    """Time each method on arms that have been read."""
    bz, pz = (
        bm.read_arms(reference / "arms" / name, charts=charts) for name in ("bz.csv", "pz.csv")
    )
    print("| work | ms an arm |\n|---|---|")
    for label, table, method in (
        ("quadrature, BMI", bz, "quadrature"),
        ("analytical", pz, "analytical"),
        ("Algorithm 1", pz, "sampling"),
        ("Algorithm 2", bz, "sampling"),
        ("Algorithm 3", pz, "optimization"),
        ("Algorithm 4", bz, "optimization"),
    ):
        work = partial(
            estimate_arms, arms_of(table), method, charts_of(table), bm.MethodSettings(), 1
        )
        print(f"| {label} | {1000 * best_of(work) / len(table):.2g} |")
    seconds = best_of(partial(draw_posterior, bz, FitOptions.of({"engine": "importance"})))
    print(f"| posterior, importance engine | {1000 * seconds / len(bz):.2g} |")
    arms = pd.read_csv(reference / "arms" / "bz.csv")
    print(
        f"| baseline: Algorithm 4 as a NumPy loop | {1000 * algorithm_4_loop(arms, charts):.0f} |"
    )
    print(f"| baseline: one pm.sample an arm | {1000 * sample_each_arm(arms[-3:], charts):,.0f} |")


def commands(reference: Path, charts: str, scratch: Path) -> None:
    """Time the command line, from start to exit."""
    bz = reference / "arms" / "bz.csv"
    arms = pd.read_csv(bz)
    for copies in (10, 97, 487):
        many = pd.concat(arms.assign(study=arms["study"] + f" {k}") for k in range(copies))
        many.to_csv(scratch / f"{copies}.csv", index=False)
    bm.simulate_review(3).to_csv(scratch / "three.csv", index=False)
    bm.simulate_review(4000).to_csv(scratch / "many.csv", index=False)
    to_file = ["--charts", charts, "-o", scratch / "mapped.csv"]
    to_folder = ["--charts", charts, "-o", scratch / "out"]
    bare, workbooks = [*to_folder, "--no-report"], sorted(reference.glob("davies2024/Data/*.xlsx"))
    print("\n| command | seconds | peak MB |\n|---|---|---|")
    for label, arguments, repeats in (
        ("--help", ["--help"], 5),
        ("map, 205 arms", ["map", bz, *to_file], 5),
        ("map, 99,835 arms", ["map", scratch / "487.csv", *to_file], 1),
        ("fit --no-report, 205 arms", ["fit", bz, *bare], 3),
        ("fit, 205 arms", ["fit", bz, *to_folder], 3),
        ("fit --no-report, 2,050 arms", ["fit", scratch / "10.csv", *bare], 1),
        ("fit --no-report, 19,885 arms", ["fit", scratch / "97.csv", *bare], 1),
        ("fit --no-report --engine nuts, 205 arms", ["fit", bz, *bare, "--engine", "nuts"], 2),
        ("nma --no-report, 3 trials", ["nma", scratch / "three.csv", *bare], 3),
        ("nma, both workbooks", ["nma", *workbooks, *to_folder], 3),
        ("nma --no-report, 4,000 trials", ["nma", scratch / "many.csv", *bare], 1),
        ("demo", ["demo", "-o", scratch / "out"], 3),
        ("validate, 205 arms", ["validate", bz, *to_folder], 1),
    ):
        shutil.rmtree(scratch / "out", ignore_errors=True)  # a folder holds one command's results
        seconds, megabytes = whole_process(*arguments, repeats=repeats)
        print(f"| {label} | {seconds:.3g} | {megabytes:,.0f} |", flush=True)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    their_charts = str(folder / "davies2024" / "Charts")
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, "
        f"PyMC {version('pymc')}\n"
    )
    per_arm(folder, their_charts)
    with tempfile.TemporaryDirectory() as name:
        commands(folder, their_charts, Path(name))
