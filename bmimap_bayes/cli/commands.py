"""The commands: each a thin shell over one public function."""

from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import bmimap_bayes as bm
from bmimap_bayes.arms.saved import POSTERIOR_FILE
from bmimap_bayes.arms.table import ArmTable, arms_of, inputs_of
from bmimap_bayes.cli.arguments import fit_options, given, method_settings, read, read_or_load
from bmimap_bayes.cli.output import account, deliver, say, show
from bmimap_bayes.common.files import check_targets, staged_folder
from bmimap_bayes.common.tables import write_csv

REPORT = "report.html"
_LABELS = ["study", "arm", "time", "scale"]
_BRIEF_ARMS = [
    "study", "arm", "treatment", "time", "scale", "statistic", "mean", "sd", "n", "age_mean", "chart",
]  # fmt: skip


def _inputs(arguments: Namespace) -> list[Path]:
    names = [*arguments.files, arguments.studies, arguments.discrepancy]
    paths = [Path(name) for name in names if name]
    return [path / POSTERIOR_FILE if path.is_dir() else path for path in paths]


@contextmanager
def _folder(arguments: Namespace, *names: str) -> Iterator[Path]:
    """Stage a command's whole output, and refuse a bad target before the work rather than after."""
    check_targets([Path(arguments.output) / name for name in names], _inputs(arguments))
    with staged_folder(arguments.output, _inputs(arguments)) as scratch:
        yield scratch
    say(f"Wrote {arguments.output}")


def _save(result: Any, scratch: Path, arguments: Namespace) -> None:
    result.save(scratch)
    if not arguments.no_report:
        bm.write_report(result, scratch / REPORT)
    elif (Path(arguments.output) / REPORT).exists():
        say(f"warning: the {REPORT} in {arguments.output} is from an earlier run.")


def _places(table: ArmTable) -> Iterable[str]:
    return (arm.place for arm in arms_of(table))


def _account_studies(contrasts: Any) -> int:
    studies = contrasts.studies
    return account(studies, [""] * len(studies), "studies")


def _demo(arguments: Namespace) -> int:
    from bmimap_bayes.validation.simulator import EFFECTS

    say("Mapping and pooling a simulated review. The first run compiles a model, so takes longer.")
    result = bm.demo(arguments.output, report=not arguments.no_report, **fit_options(arguments))
    effects = result.effects.iloc[:, :5]
    show(effects.assign(simulated_truth=effects["treatment"].map(EFFECTS)))
    say(
        f"Wrote {arguments.output}"
        if arguments.no_report
        else f"Open {Path(arguments.output, REPORT)}"
    )
    return 0


def _map(arguments: Namespace) -> int:
    settings, table = method_settings(arguments), read(arguments)
    options = given(arguments, "seed", "details")
    mapped = bm.map_arms(table, arguments.method, settings=settings, **options)
    labels = [name for name in _LABELS if name in mapped] or mapped.columns[:3]
    brief = mapped[[*labels, "method", "z_mean", "z_sd", "status"]]
    deliver(mapped, brief, arguments.output, inputs_of(table))
    return account(mapped, _places(table) if len(mapped) == len(table) else [""] * len(mapped))


def _fit(arguments: Namespace) -> int:
    table = read(arguments)
    with _folder(arguments, "summary.csv", POSTERIOR_FILE) as scratch:
        result = bm.fit(table, **fit_options(arguments))
        _save(result, scratch, arguments)
        handed = result.summary["note"].str.contains("fitted by NUTS, since").sum()
        if handed:
            say(f"{handed} rows were fitted by NUTS, since importance sampling did poorly on them.")
    return account(result.summary, _places(table))


def _arms(arguments: Namespace) -> int:
    table = read(arguments)
    clean = table.table
    deliver(clean, clean[[*_BRIEF_ARMS, "status"]], arguments.output, inputs_of(table))
    return account(clean, _places(table))


def _validate(arguments: Namespace) -> int:
    from bmimap_bayes.bayes.fit.result import parts_of
    from bmimap_bayes.validation.result import OUTPUTS, predictions_of

    table = read(arguments)
    with _folder(arguments, *OUTPUTS) as scratch:
        result = bm.validate(table, **fit_options(arguments))
        _save(result, scratch, arguments)
    say(*result.messages)
    show(result.table)
    return account(result.arms, _places(parts_of(predictions_of(result)[0])[0]))


def _calibrate(arguments: Namespace) -> int:
    check_targets([Path(arguments.output)], _inputs(arguments))
    learned = bm.calibrate(read(arguments), **fit_options(arguments))
    learned.save(arguments.output)
    say(*learned.messages, f"Wrote {arguments.output}")
    return int(any(message.startswith("failed") for message in learned.messages))


def _nma(arguments: Namespace) -> int:
    from bmimap_bayes.synthesis.pooling.result import TABLES

    source = read_or_load(arguments)
    with _folder(arguments, POSTERIOR_FILE, *(f"{name}.csv" for name in TABLES)) as scratch:
        options = given(arguments, "reference", "time", "model") | fit_options(arguments)
        result = bm.nma(source, covariates=arguments.covariate or (), **options)
        if arguments.bmi_at_age is not None:
            in_bmi = result.in_bmi(arguments.bmi_at_age, **given(arguments, "chart"))
            write_csv(in_bmi, scratch / "effects_bmi.csv")
        _save(result, scratch, arguments)
    say(*result.messages, "Each study is listed, with its reason, in studies.csv.")
    show(result.effects)
    return _account_studies(result.contrasts)


def _export(arguments: Namespace) -> int:
    source = read_or_load(arguments)
    with _folder(arguments, "data.csv", "studies.csv") as scratch:
        options = given(arguments, "reference", "time", "model") | fit_options(arguments)
        contrasts = bm.export(source, arguments.to, scratch, **options)
    say(*contrasts.messages, "README.txt says how to run it, and what the format cannot hold.")
    return _account_studies(contrasts)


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
