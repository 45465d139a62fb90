import os
import re
import subprocess
from functools import cache

import pandas as pd
import pytest

import bmimap_bayes as bm
from sheets import frame

HOSTILE = "<script>document.title='x'</script><img src=x>\"&"


@pytest.fixture(scope="module")
def page_of(review, tmp_path_factory):
    """Write each page when it is first asked for."""
    folder = tmp_path_factory.mktemp("pages")
    arms = review.head(26).replace({"Simulated 02": HOSTILE, "Diet": f"Diet {HOSTILE}"})
    arms.loc[len(arms) - 1, "sd"] = 0
    quick = {"draws": 1000, "engine": "importance"}
    many = pd.concat([frame().assign(study=frame()["study"] + f", {k}") for k in range(115)])
    results = {
        "fit": lambda: bm.fit(arms, seed=77, priors=bm.Priors(correlation=0.8), **quick),
        "nma": lambda: bm.nma(arms),
        "validation": lambda: bm.validate(arms, discrepancy="none", **quick),
        "800 arms": lambda: bm.fit(many, **quick),
        "1 trial": lambda: bm.nma(review.head(4)),
        "208 trials": lambda: bm.nma(bm.simulate_review(208)),
    }

    @cache
    def write(name):
        bm.write_report(results[name](), folder / f"{name}.html")
        return folder / f"{name}.html"

    return write


@pytest.mark.parametrize("name", ["fit", "nma", "validation"])
def test_a_page_stands_alone_and_escapes_users_text(page_of, name):
    page = page_of(name).read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert all(
        re.match("#|data:", link) for link in re.findall(r'<[^>]*(?:src|href)="([^"]*)', page)
    )
    ids = re.findall(r'<[^<>]* id="([^"]*)"', page)
    assert set(re.findall('<a href="#([^"]*)"', page)) <= set(ids)
    assert "image/png" not in page


def test_failures_come_first_and_the_methods_tell_the_settings(page_of):
    page = page_of("fit").read_text(encoding="utf-8")
    assert page.index("Failed: 1 row of Simulated") < page.index("<nav") < page.index("an SD of 0")
    for setting in (
        "seed 77",
        "1,000 draws",
        "correlation = 0.8",
        "10.1002/jrsm.1758",
        bm.__version__,
    ):
        assert setting in page


@pytest.mark.slow
def test_800_arms_stay_small(page_of):
    assert page_of("800 arms").read_text(encoding="utf-8").count('href="#median"') > 1600
    assert page_of("800 arms").stat().st_size < 2e6


@pytest.fixture
def chromium(program, tmp_path):
    def run(page, action):
        command = [
            program("chromium"), "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
            "--disable-background-networking", "--disable-component-update", "--disable-sync",
            f"--user-data-dir={tmp_path / 'profile'}", "--window-size=1280,900",
            *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
            action, page.as_uri(),
        ]  # fmt: skip
        options = {"capture_output": True, "encoding": "utf-8", "check": True, "timeout": 120}
        return subprocess.run(command, **options).stdout

    return run


# A copy of the page, allowed to run this, says where its contents end and how wide it is.
MEASURE = """<script>document.title = [document.querySelector("nav").getBoundingClientRect().bottom,
    document.documentElement.scrollWidth].map(Math.round)</script>"""


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fit", "nma", "validation", "800 arms", "1 trial", "208 trials"])
def test_chromium_shows_the_overview_on_one_screen(page_of, chromium, tmp_path, name):
    assert not re.search('<script|<img src="x"', chromium(page_of(name), "--dump-dom"))
    page = page_of(name).read_text(encoding="utf-8").replace("Content-Security-Policy", "")
    (tmp_path / "copy.html").write_text(page + MEASURE, encoding="utf-8")
    document = chromium(tmp_path / "copy.html", "--dump-dom")
    bottom, width = map(int, re.search(r"<title>(\d+),(\d+)<", document).groups())
    assert bottom < 768
    assert width <= 1280


@pytest.mark.slow
@pytest.mark.parametrize("name", ["800 arms", "208 trials"])
def test_folded_lists_unfold_on_paper(page_of, chromium, tmp_path, name):
    assert "<details>" in page_of(name).read_text(encoding="utf-8")
    chromium(page_of(name), f"--print-to-pdf={tmp_path / 'page.pdf'}")
    # Folded, either would take under ten pages.
    assert 15 < len(re.findall(rb"/Type /Page\b", (tmp_path / "page.pdf").read_bytes())) < 80
