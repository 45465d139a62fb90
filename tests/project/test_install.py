import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from sheets import CLEAN, saved

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_has_its_charts_models_and_pages(tmp_path, origin):
    def run(*arguments, **options):
        subprocess.run([sys.executable, *arguments], cwd=tmp_path, check=True, **options)

    package = f"git+{ROOT.as_uri()}"
    if origin == "wheel":
        run("-m", "pip", "wheel", "--quiet", "--no-deps", "--no-build-isolation", ROOT)
        (package,) = tmp_path.glob("*.whl")
    run(
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-build-isolation",
        "--target=site",
        package,
    )
    installed = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    where = "import bmimap_bayes, os; assert bmimap_bayes.__file__.startswith(os.getcwd())"
    run("-c", where, env=installed)
    run("-m", "bmimap_bayes", "fit", saved(tmp_path, CLEAN), "-o", "out", env=installed)
    run("-m", "bmimap_bayes", "export", "out", "--to", "jags", "-o", "jags", env=installed)
    assert set(pd.read_csv(tmp_path / "out" / "summary.csv")["status"]) == {"ok"}
    assert (tmp_path / "jags" / "nma.jags").exists()
    assert (tmp_path / "site" / "bmimap_bayes" / "report" / "templates" / "base.html").exists()
