"""The commands: each a thin shell over one public function."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import bmimap_bayes as bm
from bmimap_bayes.arms.saved import POSTERIOR_FILE
from bmimap_bayes.arms.table import arms_of, inputs_of
from bmimap_bayes.cli.arguments import (
    fit_options,
    given,
    method_settings,
    pooling_options,
    read,
    read_or_load,
)
from bmimap_bayes.cli.output import account, deliver, say, show, show_aside
from bmimap_bayes.cli.parser import FIGURE_TYPES
from bmimap_bayes.common.files import Command, check_folder, check_targets, staged_folder
from bmimap_bayes.common.tables import write_csv

REPORT, FIGURES, IN_BMI = "report.html", "figures", "effects_bmi.csv"
# What only some runs write. An earlier run's would no longer match the tables, so they are removed.
_OPTIONAL = [REPORT, IN_BMI, *(f"{FIGURES}/figure_*.{kind}" for kind in FIGURE_TYPES)]
_LABELS = ["study", "arm", "time", "scale"]
_BRIEF_ARMS = ["study", "arm", "treatment", "time", "scale", "statistic", "mean", "sd", "se", "n"]


def _inputs(arguments: Namespace) -> list[Path]:
    others = given(arguments, "studies", "discrepancy").values()
    paths = [Path(name) for name in [*vars(arguments).get("files", ()), *others]]
    return [path / POSTERIOR_FILE if path.is_dir() else path for path in paths]


@contextmanager
def _folder(arguments: Namespace, command: Command, *names: str) -> Iterator[Path]:
    """Stage a command's whole output, and refuse a bad target before the work rather than after."""
    folder, inputs = Path(arguments.output), _inputs(arguments)
    check_targets([folder / name for name in names], inputs)
    with staged_folder(folder, inputs, command=command, optional=_OPTIONAL) as scratch:
        yield scratch
    say(f"Wrote {arguments.output}")


def _save(result: Any, scratch: Path, arguments: Namespace) -> None:
    result.save(scratch)
    _write_figures(result, scratch, arguments)
    if not arguments.no_report:
        bm.write_report(result, scratch / REPORT)


def _write_figures(result: Any, scratch: Path, arguments: Namespace) -> None:
    if arguments.figures:
        from bmimap_bayes.report.figures import write_figures

        write_figures(result, scratch / FIGURES, arguments.figures)


def _demo(arguments: Namespace) -> int:
    from bmimap_bayes.cli.synthesis import caption
    from bmimap_bayes.report.demo import run_demo

    say("Mapping and pooling a simulated review.")
    with _folder(arguments, "fit") as scratch:
        result = run_demo(scratch, not arguments.no_report, cast("Any", fit_options(arguments)))
        _write_figures(result.pooled, scratch, arguments)
        _write_figures(result.mapped, scratch, arguments)
    say(caption(result.pooled))
    show(result.against_truth, result.against_truth.iloc[:, :-2])
    say(result.verdict)
    if not arguments.no_report:
        say(f"Open {Path(arguments.output, REPORT)}")
    return 0


def _map(arguments: Namespace) -> int:
    settings, table = method_settings(arguments), read(arguments)
    options = given(arguments, "seed", "details", "target_chart")
    mapped = bm.map_arms(table, arguments.method, settings=settings, **options)
    labels = [name for name in _LABELS if name in mapped] or mapped.columns[:3]
    brief = mapped[[*labels, "method", "z_mean", "z_sd", "status"]]
    deliver(mapped, brief, arguments.output, inputs_of(table))
    return account(mapped, arms_of(table))


def _fit(arguments: Namespace) -> int:
    table = read(arguments)
    with _folder(arguments, "fit", "summary.csv", POSTERIOR_FILE) as scratch:
        result = bm.fit(table, **fit_options(arguments))
        _save(result, scratch, arguments)
        handed = (result.summary["engine"] == "nuts").sum()
        if handed and arguments.engine != "nuts":
            say(f"{handed} rows were fitted by NUTS, since importance sampling did poorly on them.")
    return account(result.summary, arms_of(table))


def _arms(arguments: Namespace) -> int:
    table = read(arguments)
    clean = table.table
    brief = clean[[*_BRIEF_ARMS, "age_mean", "chart", "status"]]
    deliver(clean, brief, arguments.output, inputs_of(table))
    return account(clean, arms_of(table))


def _validate(arguments: Namespace) -> int:
    from bmimap_bayes.bayes.fit.result import parts_of
    from bmimap_bayes.validation.result import OUTPUTS, predictions_of

    table = read(arguments)
    with _folder(arguments, "validate", *OUTPUTS) as scratch:
        result = bm.validate(table, **fit_options(arguments))
        _save(result, scratch, arguments)
    say(*result.messages)
    show(result.table)
    if len(scores := result.contrast_metrics):
        say("Treatment effects with zBMI hidden, as in contrast_metrics.csv:")
        show_aside(scores[["scale", "method", "contrasts", "rmse", "coverage_95", "pooled", "tau"]])
    return account(result.arms, arms_of(parts_of(predictions_of(result)[0])[0]))


def _calibrate(arguments: Namespace) -> int:
    check_targets([Path(arguments.output)], _inputs(arguments))
    learned = bm.calibrate(read(arguments), **fit_options(arguments))
    learned.save(arguments.output)
    say(*learned.messages, f"Wrote {arguments.output}")
    return int(learned.failed_rows > 0)


def _nma(arguments: Namespace) -> int:
    from bmimap_bayes.cli.synthesis import account_studies, caption, tell_findings
    from bmimap_bayes.synthesis.pooling.result import TABLES

    source = read_or_load(arguments)
    with _folder(arguments, "nma", POSTERIOR_FILE, *(f"{name}.csv" for name in TABLES)) as scratch:
        options = pooling_options(arguments) | given(arguments, "nma_engine")
        result = bm.nma(source, covariates=arguments.covariate or (), **options)
        if arguments.bmi_at_age is not None:
            chart = arguments.target_chart or arguments.chart
            in_bmi = result.in_bmi(arguments.bmi_at_age, **{"chart": chart} if chart else {})
            write_csv(in_bmi, scratch / IN_BMI)
        _save(result, scratch, arguments)
    tell_findings(result)
    say(caption(result))
    show(result.effects)
    return account_studies(result.contrasts)


def _export(arguments: Namespace) -> int:
    from bmimap_bayes.cli.synthesis import account_studies, tell_notes

    check_folder(arguments.output, "export")
    source = read_or_load(arguments)
    contrasts = bm.export(source, arguments.to, arguments.output, **pooling_options(arguments))
    say(f"Wrote {arguments.output}")
    tell_notes(contrasts.messages)
    say("README.txt says how to run it, and what the format cannot hold.")
    return account_studies(contrasts)


def _template(arguments: Namespace) -> int:
    bm.write_template(arguments.output, charts=arguments.charts)
    say(f"Wrote {arguments.output}")
    return 0


def _charts(arguments: Namespace) -> int:
    show(bm.list_charts(arguments.charts))
    return 0


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "demo": _demo,
    "map": _map,
    "fit": _fit,
    "arms": _arms,
    "validate": _validate,
    "calibrate": _calibrate,
    "nma": _nma,
    "export": _export,
    "template": _template,
    "charts": _charts,
}
