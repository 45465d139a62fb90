"""What `nma` and `export` say on the terminal."""

from collections import Counter
from collections.abc import Iterable

from bmimap_bayes.arms.table import arms_of
from bmimap_bayes.cli.output import count_statuses, say
from bmimap_bayes.common.text import counted
from bmimap_bayes.synthesis.contrasts.review import Contrasts, arm_table_of, options_of, trials_of
from bmimap_bayes.synthesis.evidence.remarks import Kind, Note
from bmimap_bayes.synthesis.pooling.result import Nma, record_of

# Every lost arm and trial is named. Of these doubts a large review has dozens.
_CUT_SHORT = (Kind.ROUTES_DISAGREE, Kind.IMPOSSIBLE_CORRELATION, Kind.IMPLAUSIBLE_SD)
_MOST_OF_A_KIND = 3


def tell_notes(messages: Iterable[str]) -> None:
    """Print what was noticed as the contrasts were made."""
    seen: Counter[Kind] = Counter()
    for text in messages:
        note = text if isinstance(text, Note) else Note(text)
        seen[note.kind] += 1
        if note.kind not in _CUT_SHORT or seen[note.kind] <= _MOST_OF_A_KIND:
            say("warning: " * note.is_warning + note)
    for kind in _CUT_SHORT:
        if (more := seen[kind] - _MOST_OF_A_KIND) > 0:
            say(f"warning: {kind.value}: {more:,} more, in studies.csv.")


def tell_findings(result: Nma) -> None:
    """Print the contrasts' notes, and then the checks of the pooling."""
    if failed := [arm for arm in arms_of(arm_table_of(result.contrasts)) if arm.failed]:
        say(
            f"warning: {counted(len(failed), 'row')} could not be used, and `bmimap arms` lists "
            f"each. The first is {failed[0].notes.failures[0]}."
        )
    tell_notes(result.contrasts.messages)
    for finding in result.findings:
        if not isinstance(finding.text, Note):
            say("warning: " * finding.is_warning + finding.text)


def caption(result: Nma) -> str:
    """Say what the table of effects holds: its reference, its unit and tau."""
    contrasts, tau = result.contrasts, result.parameters.iloc[0]
    chart = options_of(contrasts).target_chart
    spread = (
        f"SD between trials: tau = {tau['median']:.3f} (median; {tau.lower:.3f} to {tau.upper:.3f})"
        if record_of(result).is_random
        else "Fixed effect: tau is taken as 0"
    )
    return (
        f"Differences in change in zBMI{f' on {chart}' if chart else ''} against the reference, "
        f"{contrasts.treatments[0]}, from {counted(len(trials_of(contrasts)), 'trial')}, with 95% "
        f"intervals. {spread}."
    )


def account_studies(contrasts: Contrasts) -> int:
    """Count the studies by status, and return the exit code."""
    code = count_statuses(contrasts.studies, "studies")
    say("studies.csv lists each, with what was assumed or why it was not used.")
    return code
