"""The sentences of a methods section on how the contrasts were made. Each is true of this run."""

from collections import Counter
from collections.abc import Iterator, Sequence

from bmimap_bayes.common.text import counted, listed
from bmimap_bayes.synthesis.contrasts.assumptions import usual_correlation
from bmimap_bayes.synthesis.contrasts.errors import error_scale
from bmimap_bayes.synthesis.contrasts.setting import Setting
from bmimap_bayes.synthesis.contrasts.times import window_of
from bmimap_bayes.synthesis.contrasts.trial import TrialContrasts
from bmimap_bayes.synthesis.evidence.remarks import Kind
from bmimap_bayes.synthesis.evidence.selection import Selection

_DESIGNS = {
    "difference": "a reported difference",
    "adjusted follow-up": "adjusted follow-up means",
    "change": "changes from baseline",
    "follow-up only": "follow-up means alone",
}


def sentences(
    trials: Sequence[TrialContrasts], selection: Selection, setting: Setting
) -> Iterator[str]:
    """Describe the evidence used, its conversion, and what was assumed."""

    def having(kind: Kind) -> str:
        count = sum(trial.has(kind) for trial in trials)
        return counted(count, "trial") if count else ""

    yield from _on_selection(selection)
    designs = Counter(_DESIGNS.get(trial.design, "a mix of these") for trial in trials)
    order = [*_DESIGNS.values(), "a mix of these"]
    sources = ", ".join(
        f"{each} ({counted(designs[each], 'trial')})" for each in order if designs[each]
    )
    yield f"Contrasts were taken from {sources}."
    if converted := having(Kind.CONVERTED):
        onto = f"zBMI on the {setting.target.name} chart" if setting.target else "zBMI"
        shifted = "BMI" if setting.assumptions.slope == "bmi" else "zBMI"
        yield (
            f"In {converted} they were converted to {onto}, taking the arms to share one SD and "
            f"the treatment to shift every child's {shifted} alike."
        )
        scales = {error_scale(trial.scale) for trial in trials if trial.has(Kind.CONVERTED)}
        learned = ", including a discrepancy learned from trials that report two scales,"
        learned *= bool(scales & set(setting.errors))
        yield f"Mapping error{learned} was added to sampling error."
    if borrowed := having(Kind.BORROWED_LEVEL):
        yield f"The children's level of zBMI was borrowed for {borrowed} that reported none."
    if prevalences := having(Kind.FROM_PREVALENCE):
        yield f"In {prevalences} zBMI came from a prevalence, and kept its sampling error."
    if assumed := having(Kind.ASSUMED_CORRELATION):
        value = setting.assumptions.correlation
        usual = [f"{usual_correlation(months):.2f} at {months}" for months in (6, 12, 36)]
        rule = (
            f"{value:g}" if value is not None else f"{usual[0]} months, {usual[1]} and {usual[2]}"
        )
        yield f"In {assumed} the correlation with baseline was assumed: {rule}."
    rows = [row for trial in trials for row in trial.rows if row.clusters]
    if clustered := len({row.study for row in rows}):
        iccs = sorted({f"{row.icc:g}" for row in rows if "icc" in row.assumed_values})
        given = f", with an ICC of {' or '.join(iccs)} where none was given" if iccs else ""
        yield f"Clustering was allowed for in {counted(clustered, 'trial')}{given}."


def _on_selection(selection: Selection) -> Iterator[str]:
    if selection.exclude:
        yield f"These studies were excluded: {listed(selection.exclude, len(selection.exclude))}."
    for column, values in selection.where:
        yield f"Only results whose {column} is {' or '.join(values)} were kept."
    if selection.time is None:
        yield "Each trial's last usable follow-up was taken."
    else:
        months = " months" if selection.time[-1].isdigit() and window_of(selection.time) else ""
        yield f"Each trial's last usable result at {selection.time}{months} was taken."
