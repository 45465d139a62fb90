"""The sentences of a methods section on how the contrasts were made. Each is true of this run."""

from collections.abc import Iterable, Iterator, Sequence

from bmimap_bayes.bayes.model.priors import describe_priors
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.text import counted, listed
from bmimap_bayes.synthesis.contrasts.messages import named_charts
from bmimap_bayes.synthesis.contrasts.origin import ReviewArms
from bmimap_bayes.synthesis.contrasts.trial import TrialContrasts
from bmimap_bayes.synthesis.conversion.residual_error import error_scale
from bmimap_bayes.synthesis.evidence.follow_ups import window_of
from bmimap_bayes.synthesis.evidence.remarks import Kind, Note
from bmimap_bayes.synthesis.evidence.selection import Selection

_MIXED = "more than one of these"
_DESIGNS = {
    "difference": "the reported difference between arms",
    "adjusted follow-up": "follow-up means adjusted for baseline",
    "change": "each arm's change from baseline",
    "follow-up only": "follow-up means alone",
}
_SET_ASIDE = {
    Kind.LOST_TRIAL: "gave no usable comparison",
    Kind.NOT_ON_TARGET_CHART: "could not be put on the target chart",
    Kind.DISCONNECTED: "shared no treatment with the rest of the network",
}
_ASSUMED = {
    Kind.CROSSOVER: "Only the first period was used in {} with a crossover design.",
    Kind.BORROWED_LEVEL: "A prior stood in for the children's baseline zBMI in {} that gave none.",
    Kind.GUESSED_LEVEL: "A general prior stood in for the baseline zBMI in {} that gave none.",
    Kind.ASSUMED_AGE: "A prior stood in for the children's age in {} that gave none.",
    Kind.ASSUMED_CHART: "For {} whose chart was not known, we averaged over the likely charts.",
    Kind.UNCONVERTED: "We left {} on a chart that was not available to us.",
    Kind.FROM_PREVALENCE: "In {}, zBMI was derived from a prevalence, with its sampling error.",
}
_ENGINES = {"nuts": "the No-U-Turn sampler", "importance": "importance sampling"}
_AUTO = "importance sampling, or the No-U-Turn sampler where that did poorly"


def sentences(
    trials: Sequence[TrialContrasts], messages: Sequence[str], arms: ReviewArms
) -> Iterator[str]:
    """Describe the evidence used, its conversion, and what was assumed."""
    yield from _on_selection(arms.selection)
    yield from _on_set_aside([each for each in messages if isinstance(each, Note)])
    designs = grouped(trials, lambda trial: _DESIGNS.get(trial.design, _MIXED))
    order = [each for each in (*_DESIGNS.values(), _MIXED) if each in designs]
    yield f"Effects were calculated from {listed(f'{d} ({_trials(designs[d])})' for d in order)}."
    yield from _on_conversion([trial for trial in trials if trial.has(Kind.CONVERTED)], arms)
    yield from _on_charts(trials, arms)
    for kind, sentence in _ASSUMED.items():
        if having := [trial for trial in trials if trial.has(kind)]:
            yield sentence.format(_trials(having))
    for kind, how in (
        (Kind.ASSUMED_CORRELATION, "was assumed to be"),
        (Kind.OWN_CORRELATION, "was taken from the trial's own data, as"),
    ):
        if having := [trial for trial in trials if trial.has(kind)]:
            values = _span(round(trial.correlation or 0, 2) for trial in having)
            yield (
                f"In {_trials(having)}, the correlation between baseline and follow-up {how} "
                f"{values}."
            )
    rows = [row for trial in trials for row in trial.rows if row.clusters]
    if rows:
        assumed = [row for row in rows if "icc" in row.assumed_values]
        icc = _span(row.icc or 0 for row in assumed) if assumed else ""
        count = len({row.study for row in assumed})
        given = f", with an intracluster correlation of {icc} in the {count} that gave none"
        clustered = counted(len({row.study for row in rows}), "cluster-randomised trial")
        yield f"Clustering was allowed for in {clustered}{given if assumed else ''}."


def _on_selection(selection: Selection) -> Iterator[str]:
    if selection.exclude:
        yield f"We excluded {listed(selection.exclude, len(selection.exclude))}."
    for column, values in selection.where:
        yield f"Only results whose {column} was {listed(values, conjunction='or')} were kept."
    if selection.periods:
        names = (f"{p.name}{'' if p.is_label else ' months'}" for p in selection.periods)
        yield (
            f"We took each trial's last usable follow-up in each period ({listed(names)}), with "
            "the covariance between its arms and times."
        )
    elif selection.time is None:
        yield "We took each trial's last usable follow-up."
    else:
        months = " months" if selection.time[-1].isdigit() and window_of(selection.time) else ""
        yield f"We took each trial's last usable result at {selection.time}{months}."


def _on_set_aside(messages: Sequence[Note]) -> Iterator[str]:
    for kind, reason in _SET_ASIDE.items():
        if studies := {s for note in messages if note.kind is kind for s in note.studies if s}:
            yield f"We set aside {counted(len(studies), 'study', 'studies')} that {reason}."


def _on_conversion(converted: Sequence[TrialContrasts], arms: ReviewArms) -> Iterator[str]:
    if not converted:
        return
    options, target = arms.options, arms.rules.convert.target
    onto = f"zBMI on the {target.title} chart" if target else "zBMI"
    yield (
        f"In {_trials(converted)}, the effect was converted to {onto} under the posterior "
        "distribution of the children's zBMI, ages and sex, given the trial's reported figures "
        f"({options.draws:,} draws by {_ENGINES.get(options.engine, _AUTO)})."
    )
    yield from describe_priors(options.priors)
    yield (
        "A treatment was taken to change each child's BMI in proportion to it, with a spread "
        "between children that was estimated from the reported SDs."
    )
    is_learned = any(error_scale(trial.scale) in arms.rules.errors for trial in converted)
    learned = ", including a discrepancy learned from trials that report two scales,"
    yield f"Mapping error{learned * is_learned} was added to sampling error."


def _on_charts(trials: Sequence[TrialContrasts], arms: ReviewArms) -> Iterator[str]:
    counts, charts = named_charts(trials), arms.converter.children.charts
    if counts and not arms.options.target_chart:
        titles = {name: chart.title if (chart := charts.find(name)) else name for name in counts}
        each = [f"{titles[name]} ({counted(n, 'trial')})" for name, n in counts.most_common()]
        if len(each) == 1:
            yield f"The only growth chart that trials named was {each[0]}."
        else:
            yield f"Each trial stayed on its own chart, so charts were mixed: {listed(each)}."


def _trials(trials: Iterable[TrialContrasts]) -> str:
    return counted(len({trial.study for trial in trials}), "trial")


def _span(values: Iterable[float]) -> str:
    low, *_, high = sorted(2 * list(values))
    return f"{low:g}" if low == high else f"between {low:g} and {high:g}"
