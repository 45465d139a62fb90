"""What a reviewer is told about the contrasts as a whole."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from statistics import median

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.arms.children import DEFAULT_AGE_SD
from bmimap_bayes.common.arrays import floats
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.text import counted, listed
from bmimap_bayes.synthesis.contrasts.levels import USUAL_AGE, Level, recharted
from bmimap_bayes.synthesis.contrasts.scenarios import own_level
from bmimap_bayes.synthesis.contrasts.setting import Setting
from bmimap_bayes.synthesis.contrasts.slopes import Children
from bmimap_bayes.synthesis.contrasts.trial import TrialContrasts
from bmimap_bayes.synthesis.evidence.remarks import Kind, Note, SetAside

# Follow-ups are very different if the longest is this many times the shortest, and months longer.
_MIXED_RATIO, _MIXED_MONTHS = 3, 6
_CHARTS_MATTER = 1.1  # the same effect is this many times larger on one chart than on another
_LEVELS_ENOUGH = 15  # trials, to tell how heavy a review's children are
_TOLD = (Kind.LOST_ARM, Kind.ROUTES_DISAGREE, Kind.IMPOSSIBLE_CORRELATION, Kind.IMPLAUSIBLE_SD)


def named_parts(parts: Sequence[set[str]]) -> str:
    """Write the parts of a network as ``{A, B}; {C, D}``."""
    return "; ".join(f"{{{listed(sorted(part))}}}" for part in parts[:20])


def on_network(
    parts: Sequence[set[str]],
    trials: Sequence[TrialContrasts],
    used: Sequence[TrialContrasts],
    reference: str,
) -> Iterator[Note]:
    """Name the parts of a disconnected network, and the trials that this loses."""
    if len(parts) > 1:
        apart = tuple(sorted({trial.study for trial in trials} - {trial.study for trial in used}))
        text = (
            f"The network is disconnected. Its parts are {named_parts(parts)}. Only {reference}'s "
            f"is used, which leaves out {_all_of(apart)}."
        )
        yield Note(text, Kind.DISCONNECTED, apart)


def on_lost_trials(left_out: Mapping[str, str], lost: Mapping[str, SetAside]) -> Iterator[Note]:
    """Name every trial that gives no contrast, with the reason."""
    for reason, studies in grouped(sorted(left_out), left_out.__getitem__).items():
        yield Note(f"Left out ({reason}): {_all_of(studies)}.", Kind.NOT_SELECTED, tuple(studies))
    for (kind, cause), studies in grouped(lost, lambda s: (lost[s].kind, lost[s].cause)).items():
        reason = cause if len(studies) > 1 else str(lost[studies[0]])
        text = f"No contrast from {_all_of(studies) or 'some rows'}: {reason}."
        yield Note(text, kind, tuple(studies))


def on_used_trials(used: Sequence[TrialContrasts]) -> Iterator[Note]:
    """Name every arm that was lost, and every trial whose figures do not go together."""
    for trial in used:
        for kind, notes in grouped(trial.notes, lambda note: note.kind).items():
            if kind in _TOLD:
                shown = notes if kind is Kind.LOST_ARM else notes[:1]
                yield Note(f"{trial.study}: {'; '.join(shown)}.", kind, (trial.study,))


def on_guessed_levels(borrowers: Sequence[str]) -> Note:
    """Warn that these trials' slopes rest on a general prior."""
    text = (
        f"How heavy the children were is a guess for {_all_of(borrowers)}, and one kg/m² can be "
        "three times as many z in unselected children as in children with obesity. Add a baseline "
        "row, on any scale."
    )
    return Note(text, Kind.GUESSED_LEVEL, tuple(borrowers))


def on_follow_ups(used: Sequence[TrialContrasts]) -> Iterator[Note]:
    """Say if the trials' last results come from very different times."""
    if timed := sorted((trial.months, trial.study) for trial in used if trial.months):
        (shortest, first), (longest, last) = timed[0], timed[-1]
        if longest >= max(_MIXED_RATIO * shortest, shortest + _MIXED_MONTHS):
            text = (
                f"Very different follow-ups are pooled, from {shortest:.3g} months ({first}) to "
                f"{longest:.3g} ({last}). Choose a window, such as --time 9-15, or add "
                "--covariate followup_months."
            )
            yield Note(text, Kind.MIXED_FOLLOW_UP, (first, last))


def on_charts(used: Sequence[TrialContrasts], setting: Setting) -> Iterator[Note]:
    """Say if one effect would be clearly larger on one of the trials' charts than on another."""
    counts = Counter(t.rows[0].chart for t in used if setting.charts.find(t.rows[0].chart))
    if len(counts) < 2:
        return
    ages = [age for trial in used if (age := trial.rows[0].age)]
    age = median(ages or [USUAL_AGE])
    spread = used[:: -(-len(used) // _LEVELS_ENOUGH)]
    levels = sorted(filter(None, (own_level(trial.rows, setting) for trial in spread)))
    names = [name for name, _ in sorted(counts.items(), key=lambda each: (-each[1], each[0]))]
    levels = recharted(levels, names[0], setting.charts) or [Level(0.5, 1.0)]
    level = levels[len(levels) // 2]
    worth = {name: _worth(names[0], name, age, level, setting) for name in names[1:]}
    worth = {names[0]: 1.0} | {name: each for name, each in worth.items() if each}
    least, most = min(worth, key=worth.__getitem__), max(worth, key=worth.__getitem__)
    if worth[most] > _CHARTS_MATTER * worth[least]:
        charts = ", ".join(f"{name} ({counted(counts[name], 'trial')})" for name in names)
        text = (
            f"The trials use different charts: {charts}. For children like these, one effect is "
            f"{worth[most] / worth[least]:.2g} times as large on {most} as on {least}. Put them "
            f"on one chart, as with --target-chart {names[0]}."
        )
        yield Note(text, Kind.MIXED_CHARTS)


def _worth(usual: str, other: str, age: float, level: Level, setting: Setting) -> float:
    """Return z on the other chart per z on the usual one, or 0 where they cannot be compared."""
    youngest, oldest = zip(
        *(setting.charts[name].age_range for name in (usual, other)), strict=True
    )
    age = min(max(age, *youngest), *oldest)
    row = Arm(scale="zbmi", chart=usual, age_mean=age, age_sd=DEFAULT_AGE_SD, prop_male=0.5)
    children = Children.matching(
        [row], setting.charts, setting.charts[other], floats(level[:2])[:, None]
    )
    if children is None or not (slope := children.curves()[0].means).figures.size:
        return 0.0
    return slope.at(slope.usual)


def _all_of(studies: Sequence[str]) -> str:
    return listed(studies, most=len(studies))
