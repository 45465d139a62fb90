import os
import re
import subprocess

import pandas as pd
import pytest
from matplotlib.image import imread
from sheets import frame

import bmimap_bayes as bm

HOSTILE = "<script>document.title='x'</script><img src=x>\"&"


@pytest.fixture(scope="module")
def pages(review, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    arms = review.replace({"Simulated 02": HOSTILE, "Diet": f"Diet {HOSTILE}"})
    arms.loc[len(arms) - 1, "sd"] = 0
    fitted = bm.fit(arms, draws=1000, seed=77, priors=bm.Priors(correlation=0.8))
    results = {
        "fit": fitted,
        "nma": bm.nma(fitted),
        "validation": bm.validate(arms, discrepancy="none", draws=1000),
        "large": bm.fit(
            pd.concat([frame().assign(study=frame()["study"] + f", {k}") for k in range(115)]),
            draws=1000,
        ),
    }
    for name, result in results.items():
        bm.write_report(result, folder / f"{name}.html")
    return {name: folder / f"{name}.html" for name in results}


@pytest.mark.parametrize("name", ["fit", "nma", "validation"])
def test_a_page_stands_alone_and_escapes_users_text(pages, name):
    page = pages[name].read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert all(
        re.match("#|data:", link) for link in re.findall(r'<[^>]*(?:src|href)="([^"]*)', page)
    )
    ids = re.findall(r'<[^<>]* id="([^"]*)"', page)
    assert set(re.findall('<a href="#([^"]*)"', page)) <= set(ids)
    assert "image/png" not in page


def test_failures_come_first_and_the_methods_tell_the_settings(pages):
    page = pages["fit"].read_text(encoding="utf-8")
    assert page.index("Failed: 1 row") < page.index("<nav") < page.index("an SD of 0")
    for setting in (
        "seed 77",
        "1,000 draws",
        "correlation = 0.8",
        "10.1002/jrsm.1758",
        bm.__version__,
    ):
        assert setting in page


def test_800_arms_stay_small(pages):
    assert pages["large"].read_text(encoding="utf-8").count('href="#median"') > 1600
    assert pages["large"].stat().st_size < 2e6


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fit", "nma", "validation", "large"])
def test_chromium_shows_and_prints_the_page(pages, tmp_path, program, name):
    def chromium(action):
        command = [
            program("chromium"), "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
            "--disable-background-networking", "--disable-component-update", "--disable-sync",
            f"--user-data-dir={tmp_path / 'profile'}", "--window-size=1200,2400",
            *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
            action, pages[name].as_uri(),
        ]  # fmt: skip
        return subprocess.run(
            command, capture_output=True, text=True, check=True, timeout=120
        ).stdout

    document = chromium("--dump-dom")
    assert ">Methods</h2>" in document
    assert not re.search('<script|<img src="x"', document)
    chromium(f"--screenshot={tmp_path / 'page.png'}")
    pixels = imread(tmp_path / "page.png")[..., :3]
    assert (pixels[..., 2] - pixels[..., 0] > 0.4).sum() > 200  # the plots' blue
    chromium(f"--print-to-pdf={tmp_path / 'page.pdf'}")
    assert 1 < len(re.findall(rb"/Type /Page\b", (tmp_path / "page.pdf").read_bytes())) < 80
