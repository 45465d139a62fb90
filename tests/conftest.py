import io
import os
import shutil
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest
from hypothesis import settings

import bmimap_bayes as bm
from bmimap_bayes.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("BMIMAP_FORBID_SKIPS"):
        report.outcome = "failed"
    return report


@pytest.fixture(scope="session")
def reference():
    if not os.environ.get("BMIMAP_REFERENCE_DIR"):
        pytest.skip("BMIMAP_REFERENCE_DIR does not name the reference data")
    return Path(os.environ["BMIMAP_REFERENCE_DIR"]).resolve()


@pytest.fixture(scope="session")
def authors_charts(reference):
    return reference / "davies2024" / "Charts"


@pytest.fixture(scope="session")
def workbooks(reference):
    return sorted(reference.glob("davies2024/Data/*.xlsx"))


@pytest.fixture(scope="session")
def test_sets(reference):
    return {
        "bmi": pd.read_csv(reference / "arms" / "bz.csv"),
        "percentile": pd.read_csv(reference / "arms" / "pz.csv"),
    }


@pytest.fixture(scope="session")
def parkinsons(reference):
    return pd.read_csv(reference / "parkinsons.csv").assign(scale="zbmi")


@pytest.fixture(scope="session")
def review():
    return bm.simulate_review(12, seed=5)


@pytest.fixture(scope="session")
def review_fit(review):
    return bm.fit(review, draws=1000)


@pytest.fixture(scope="session")
def program():
    def find(name):
        return shutil.which(name) or pytest.skip(f"{name} is not installed")

    return find


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def table(self):
        return pd.read_csv(io.StringIO(self.out))


@pytest.fixture
def bmimap(tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
            code = main([str(each) for each in arguments])
        return Run(code, out.getvalue(), err.getvalue())

    return run
