import os
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import bmimap_bayes as bm
from bmimap_bayes.cli.parser import flag
from bmimap_bayes.common import defaults
from bmimap_bayes.report.demo import Demo
from sheets import CLEAN, frame, saved

COMMAND = [sys.executable, "-m", "bmimap_bayes"]


@pytest.fixture
def arms(tmp_path):
    return saved(tmp_path, CLEAN)


def test_map_pipes_csv_and_keeps_messages_apart(bmimap, arms):
    run = bmimap("map", arms)
    assert run.code == 0
    assert list(run.table.columns) == [
        *frame().columns,
        "method",
        "z_mean",
        "z_sd",
        "status",
        "note",
    ]
    assert list(run.table["z_mean"]) == pytest.approx(list(bm.map_arms(frame())["z_mean"]))
    assert "7 ok" in run.err


def test_the_papers_settings_are_flags(bmimap, arms):
    run = bmimap("map", arms, "--method", "optimization", "--max-iterations", 40, "--details")
    assert run.table["iterations"].max() == 40
    assert set(bmimap("map", arms, "--method", "all").table["method"]) == set(defaults.METHODS)


@pytest.mark.parametrize("command", ["map", "arms", "fit"])
def test_exit_codes(bmimap, tmp_path, command):
    some = bmimap(command, saved(tmp_path, CLEAN.replace("26.5", "0")), "-o", "out")
    assert some.code == 1
    assert "failed: arms.csv, row 7, column sd" in some.err
    assert len(pd.read_csv("out/summary.csv" if command == "fit" else "out")) == 7
    assert bmimap(command, saved(tmp_path, "scale,mean,sd\nbmi,18,3"), "-o", "out").code == 2
    missing = bmimap(command, "absent.csv", "-o", "other")
    assert (missing.code, "absent.csv" in missing.err, Path("other").exists()) == (2, True, False)


def test_fit_takes_priors_and_can_leave_out_the_report(bmimap, arms):
    options = ["--no-report", "--prior", "m_z=0,0.001", "--engine", "importance"]
    assert bmimap("fit", arms, "-o", "out", *options).code == 0
    assert sorted(os.listdir("out")) == ["posterior.nc", "summary.csv"]
    assert pd.read_csv("out/summary.csv")["m_z"].abs().max() < 0.5
    assert "no prior 'height'" in bmimap("fit", arms, "-o", "out", "--prior", "height=1").err


def test_later_steps_take_a_saved_fit(bmimap, review_fit):
    review_fit.save("fit")
    assert bmimap("nma", "fit", "-o", "nma", "--bmi-at-age", 10).code == 0
    written = {"contrasts.csv", "effects.csv", "effects_bmi.csv", "posterior.nc", "report.html"}
    assert written <= set(os.listdir("nma"))
    assert bmimap("export", "fit", "--to", "metafor", "-o", "r").code == 0
    assert list(pd.read_csv("r/data.csv")["yi"]) == list(pd.read_csv("nma/contrasts.csv")["effect"])
    assert "is an input" in bmimap("nma", "fit", "-o", "fit").err


def test_the_flags_of_nma_are_its_keywords(bmimap, review):
    review.assign(icc=None, kind=review["study"].str[-1] > "2").to_csv("arms.csv", index=False)
    keywords = {
        "time": "6-12",
        "exclude": "Simulated 03",
        "where": "kind=True",
        "icc": 0.1,
        "correlation": 0.6,
        "target_chart": "who",
        "model": "fixed",
        "nma_engine": "exact",
    }
    flags = [each for name, value in keywords.items() for each in (flag(name), value)]
    run = bmimap("nma", "arms.csv", "-o", "out", "--no-report", *flags)
    pd.testing.assert_frame_equal(run.table, bm.nma("arms.csv", **keywords).effects)
    assert "zBMI on the WHO chart" in run.err


@pytest.mark.parametrize("command", [["nma", "--no-report"], ["export", "--to", "metafor"]])
def test_the_fits_flags_reach_the_contrasts(bmimap, review, command):
    review.iloc[4:8].to_csv("arms.csv", index=False)
    flags = ["--prior", "age_mean=2", "--draws", 400, "--engine", "importance"]
    assert bmimap(*command, "arms.csv", "-o", "out", *flags).code == 0
    name, column = ("contrasts", "effect") if "nma" in command else ("data", "yi")
    keywords = {"priors": bm.Priors(age_mean=2), "draws": 400, "engine": "importance"}
    asked, usual = (bm.make_contrasts("arms.csv", **each).table for each in (keywords, {}))
    written = pd.read_csv(f"out/{name}.csv")[column].item()
    assert written == pytest.approx(asked["effect"].item(), rel=1e-9)
    assert written != pytest.approx(usual["effect"].item(), rel=1e-3)


@pytest.mark.slow
def test_figures_are_written_as_files_and_an_earlier_runs_do_not_linger(bmimap, review):
    review.head(8).to_csv("arms.csv", index=False)
    options = ["nma", "arms.csv", "-o", "out", "--no-report"]
    assert bmimap(*options, "--figures", "pdf", "--bmi-at-age", 10).code == 0
    figures = {path.stem: path.read_bytes() for path in Path("out/figures").iterdir()}
    assert {"figure_effects", "figure_network", "figure_forest_2_diet_vs_control"} <= set(figures)
    assert all(
        each.startswith(b"%PDF") and b"/Subtype /Image" not in each for each in figures.values()
    )
    Path("out/figures/mine.pdf").touch()
    Path("out/report.html").touch()
    assert bmimap(*options).code == 0
    assert os.listdir("out/figures") == ["mine.pdf"]
    assert not {"effects_bmi.csv", "report.html"} & set(os.listdir("out"))


def test_one_command_keeps_out_of_anothers_folder(bmimap, review):
    review.head(4).to_csv("arms.csv", index=False)
    assert bmimap("nma", "arms.csv", "-o", "out", "--no-report").code == 0
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    for command in (["fit", "arms.csv"], ["export", "out", "--to", "metafor"], ["demo"]):
        run = bmimap(*command, "-o", "out")
        assert (run.code, "results of `bmimap nma`" in run.err) == (2, True)
    assert before == {path: path.read_bytes() for path in Path("out").iterdir()}


@pytest.mark.slow
def test_the_demo_shows_what_mapping_gains(bmimap):
    run = bmimap("demo")
    assert run.code == 0
    table, page = run.table, Path("bmimap-demo/report.html").read_text(encoding="utf-8")
    assert ((table["mean"] - table["own_zbmi"]).abs() < table["sd"]).all()
    mapped = (table["upper"] - table["lower"]).mean()
    alone = (table["reported_only_upper"] - table["reported_only_lower"]).mean()
    assert mapped < alone
    for said in ("Only 15 of the 60 trials", f"intervals {alone:.3f} wide", f"to {mapped:.3f}"):
        assert said in run.err
        assert said in page
    assert run.err.endswith(f"{Path('bmimap-demo/report.html')}\n")
    pd.testing.assert_frame_equal(
        pd.read_csv("bmimap-demo/simulated_review.csv"), bm.simulate_review(60), check_dtype=False
    )


def test_the_demo_owns_up_to_a_miss(review):
    pooled = bm.nma(review)
    table = pd.DataFrame({"treatment": ["Diet", "Sport"], "simulated_truth": [-0.1, 0.3]})
    for name in ("", "own_zbmi_", "reported_only_"):
        table[[f"{name}lower", f"{name}upper"]] = -0.2, 0.4 if name else 0
    verdict = Demo(None, pooled, table).verdict
    assert "outside the interval for Sport," in verdict
    assert "own zBMI it is outside for none" in verdict


def test_charts_and_template(bmimap):
    assert list(bmimap("charts").table["age_max"].round()) == [20, 20, 19, 19, 18]
    assert bmimap("template").code == 0
    assert "no rows of data" in bmimap("map", "bmimap-template.xlsx").err


def test_no_output_replaces_an_input(bmimap, arms, tmp_path):
    (tmp_path / "link.csv").symlink_to(arms)
    assert "is an input" in bmimap("map", arms, "-o", "link.csv").err
    assert "is an input" in bmimap("fit", saved(tmp_path, CLEAN, "summary.csv"), "-o", ".").err
    assert (
        arms.read_text(encoding="utf-8") == Path("summary.csv").read_text(encoding="utf-8") == CLEAN
    )


def test_a_label_never_becomes_a_formula(bmimap, tmp_path):
    labels = ["=1+1", "+cmd", "-x", "@SUM(A1)"]
    frame().iloc[3:].assign(study=labels).to_csv("arms.csv", index=False)
    assert list(bmimap("map", "arms.csv").table["study"]) == [f"'{label}" for label in labels]
    bmimap("map", "arms.csv", "-o", "out.xlsx")
    cells = openpyxl.load_workbook("out.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(label, "s") for label in labels]


@pytest.mark.parametrize(
    ("command", "limit"), [("map", defaults.MAX_ROWS), ("fit", defaults.MAX_FIT_ROWS)]
)
def test_too_many_rows_are_refused(bmimap, tmp_path, command, limit):
    run = bmimap(
        command, saved(tmp_path, "scale,mean,sd,n\n" + "zbmi,0,1,9\n" * (limit + 1)), "-o", "out"
    )
    assert (run.code, f"limit of {limit:,}" in run.err) == (2, True)


def test_too_large_a_file_or_workbook_is_refused(bmimap):
    with Path("large.csv").open("wb") as file:
        file.truncate(defaults.MAX_FILE_BYTES + 1)
    assert "over the limit of 50 MB" in bmimap("map", "large.csv").err
    with zipfile.ZipFile("large.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(defaults.MAX_UNPACKED_BYTES + 1))
    assert "unpacks to over the limit" in bmimap("map", "large.xlsx").err


@pytest.mark.parametrize(
    ("arguments", "unwanted"), [(["--help"], "numpy"), (["map", "arms.csv"], "pymc")]
)
def test_light_commands_import_nothing_heavy(arms, arguments, unwanted):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    imports = subprocess.run(
        command, cwd=arms.parent, capture_output=True, text=True, check=True
    ).stderr
    assert "argparse" in imports
    assert unwanted not in imports


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_leaves_nothing_half_written(tmp_path):
    pd.concat([frame().assign(study=k) for k in range(1500)]).to_csv(
        tmp_path / "arms.csv", index=False
    )
    with subprocess.Popen(
        [*COMMAND, "fit", "arms.csv", "-o", "out"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not list(tmp_path.glob("out/.bmimap-*")):
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.2)
        process.send_signal(signal.SIGINT)
        messages = process.communicate()[1]
    assert process.returncode == 130
    assert "Traceback" not in messages
    assert os.listdir(tmp_path) == ["arms.csv"]


# The command, with a signal sent from a chosen place in the middle of its work.
INTERRUPTED = """
import signal, sys, time
import bmimap_bayes as bm
from bmimap_bayes.cli.main import main

def send():
    signal.raise_signal(signal.{name})

def in_exec():
    exec("send()")

def in_a_finaliser():
    type("Garbage", (), {{"__del__": lambda _: send()}})()
    for _ in range(500):
        time.sleep(0.01)

def in_an_import():
    try:
        send()
    except BaseException as error:
        raise ImportError("initialization failed") from error

signal.signal(signal.SIGINT, signal.default_int_handler)
bm.fit = lambda *_, **__: {place}()
sys.exit(main())
"""


@pytest.mark.parametrize(
    ("place", "name"),
    [
        ("in_exec", "SIGINT"),
        ("in_a_finaliser", "SIGINT"),
        ("in_an_import", "SIGINT"),
        ("send", "SIGTERM"),
    ],
)
def test_a_stop_ends_the_same_wherever_it_lands(arms, place, name):
    (arms.parent / "interrupted.py").write_text(INTERRUPTED.format(place=place, name=name))
    command = [sys.executable, "-m", "interrupted", "fit", arms.name, "-o", "out"]
    run = subprocess.run(command, cwd=arms.parent, capture_output=True, text=True, check=False)
    assert run.returncode == 130
    assert run.stderr.endswith("Stopped. No file was left half-written.\n")
    assert "Traceback" not in run.stderr
    assert not (arms.parent / "out").exists()
