"""From a table of arms to the trials of one connected network."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.arms.table import ArmTable, arms_of, with_icc
from bmimap_bayes.common.defaults import MAX_TREATMENTS
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.progress import tracked
from bmimap_bayes.common.text import label_key, listed
from bmimap_bayes.methods.target_chart import on_chart
from bmimap_bayes.synthesis.contrasts import messages
from bmimap_bayes.synthesis.contrasts.choice import estimated_again, trial_contrasts
from bmimap_bayes.synthesis.contrasts.levels import FEWEST_LEVELS, Level
from bmimap_bayes.synthesis.contrasts.network import connected_parts, reaching, treatments_of
from bmimap_bayes.synthesis.contrasts.scenarios import own_level
from bmimap_bayes.synthesis.contrasts.setting import Setting
from bmimap_bayes.synthesis.contrasts.trial import TrialContrasts
from bmimap_bayes.synthesis.evidence.remarks import Kind, Note, SetAside
from bmimap_bayes.synthesis.evidence.selection import Selection

USED, SET_ASIDE, FAILED = "used", "set aside", "failed"
MAX_CONTRASTS = 5000
_STUDY_COLUMNS = ["study", "status", "time", "scale", "design", "note"]
_Estimator = Callable[[str, Setting], TrialContrasts]


class Network(NamedTuple):
    """The trials that connect to the reference, and an account of all the others."""

    studies: pd.DataFrame
    treatments: list[str]
    messages: list[Note]
    trials: list[TrialContrasts]


@dataclass(frozen=True)
class Assembly:
    """A table of arms, the user's choice among them, and what they are converted under."""

    table: ArmTable
    selection: Selection
    setting: Setting

    @cached_property
    def _selected(self) -> tuple[dict[str, list[Arm]], dict[str, str]]:
        """The kept studies' rows, with the assumed ICC and on the target chart; and the others."""
        kept, left_out = self.selection.apply(self.table)
        target = self.setting.target.name if self.setting.target else None
        ready = on_chart(with_icc(self.table, self.setting.assumptions.icc), target)
        copies = dict(zip(arms_of(self.table), arms_of(ready), strict=True))
        return {study: [copies[row] for row in rows] for study, rows in kept.items()}, left_out

    def levels_of(self, trials: Iterable[TrialContrasts]) -> list[Level]:
        """Return the baseline zBMI of those of these trials that report a level."""
        found = (own_level(self._selected[0][trial.study], self.setting) for trial in trials)
        return list(filter(None, found))

    def network(self, *, progress: bool = False) -> Network:
        """Estimate every trial's contrasts, and keep those that connect to the reference."""
        studies = self._selected[0]
        if not studies:
            raise InputError("no study is left. Exclude fewer, or loosen where.")
        reference = _reference(studies.values(), self.selection.reference)
        _refuse_if_too_large(studies.values(), reference)

        def estimate(study: str, setting: Setting) -> TrialContrasts:
            if not study:
                reason = f"{studies[study][0].place}: no study. Name the trial on each row"
                raise SetAside(reason, is_bad_input=True)
            return trial_contrasts(studies[study], setting, self.selection.time, reference)

        names = tracked(studies, len(studies), "Making contrasts", show=progress)
        network = self._connect(names, estimate, reference)
        if self.selection.time is None:
            network.messages.extend(messages.on_follow_ups(network.trials))
        if self.setting.target is None:
            network.messages.extend(messages.on_charts(network.trials, self.setting))
        return network

    def again(self, trials: Sequence[TrialContrasts], reference: str, before: Setting) -> Network:
        """Estimate these trials again, wherever the setting they had ``before`` matters."""
        earlier = {trial.study: trial for trial in trials}

        def estimate(study: str, setting: Setting) -> TrialContrasts:
            if not _is_affected(earlier[study], before, setting):
                return earlier[study]
            return estimated_again(earlier[study], self._selected[0][study], setting, reference)

        return self._connect(earlier, estimate, reference)

    def _connect(self, studies: Iterable[str], estimate: _Estimator, reference: str) -> Network:
        trials, lost, left_out = [], {}, self._selected[1]
        for study in studies:
            try:
                trials.append(estimate(study, self.setting))
            except SetAside as reason:
                lost[study] = reason
        used, parts = _connected(trials, lost, reference)
        borrowers = [trial.study for trial in used if trial.has(Kind.BORROWED_LEVEL)]
        levels = sorted(self.levels_of(used)) if borrowers else []
        lending = replace(self.setting, network_levels=levels)
        used = [
            _borrowing(trial, estimate, lending) if trial.has(Kind.BORROWED_LEVEL) else trial
            for trial in used
        ]
        account = [
            *messages.on_network(parts, trials, used, reference),
            *messages.on_lost_trials(left_out, lost),
            *messages.on_used_trials(used),
        ]
        if borrowers and len(levels) < FEWEST_LEVELS:
            account.append(messages.on_guessed_levels(borrowers))
        table = _studies(trials, used, left_out, lost, reference)
        return Network(table, treatments_of(used, reference), account, used)


def _borrowing(trial: TrialContrasts, estimate: _Estimator, setting: Setting) -> TrialContrasts:
    """Let a trial with no level of its own borrow from the network, now that that is known."""
    try:
        return estimate(trial.study, setting)
    except SetAside:  # its chart has no children like the other trials'
        return estimate(trial.study, replace(setting, network_levels=()))


def _is_affected(trial: TrialContrasts, before: Setting, after: Setting) -> bool:
    was, now, is_converted = before.assumptions, after.assumptions, trial.has(Kind.CONVERTED)
    return (
        before.target is not after.target
        or (was.correlation != now.correlation and trial.has(Kind.ASSUMED_CORRELATION))
        or (was.icc != now.icc and trial.has(Kind.ASSUMED_ICC))
        or (is_converted and (was.slope != now.slope or before.errors != after.errors))
    )


def _reference(studies: Iterable[Sequence[Arm]], wanted: str | None) -> str:
    counts = Counter(name for rows in studies for name in {row.treatment for row in rows} if name)
    if not counts:
        raise InputError("no row names its arm. Add the column arm or treatment.")
    by_key = {label_key(name): name for name in counts}
    if wanted is None:
        return by_key.get("control") or min(counts, key=lambda name: (-counts[name], name))
    if label_key(wanted) not in by_key:
        choices = listed(sorted(counts))
        raise InputError(f"no treatment {wanted!r}. Choose a reference from {choices}.")
    return by_key[label_key(wanted)]


def _refuse_if_too_large(studies: Iterable[Sequence[Arm]], reference: str) -> None:
    """Refuse before any work, where the trials that have the reference are too many already."""
    designs = [{row.treatment for row in rows if row.followup_months != 0} for rows in studies]
    direct = [names for names in designs if reference in names]
    # Twice the limit, since some of these may yet be set aside.
    _require_within_limits(len(set().union(*direct)) // 2, sum(len(d) - 1 for d in direct) // 2)


def _require_within_limits(treatments: int, contrasts: int) -> None:
    if treatments > MAX_TREATMENTS or contrasts > MAX_CONTRASTS:
        raise InputError(
            f"the network is over the limit of {MAX_TREATMENTS} treatments or {MAX_CONTRASTS:,} "
            "contrasts. Group arms with the column treatment."
        )


def _connected(
    trials: Sequence[TrialContrasts], lost: Mapping[str, SetAside], reference: str
) -> tuple[list[TrialContrasts], list[set[str]]]:
    if not trials:
        reasons = [f"{study}: {reason}" for study, reason in lost.items()]
        raise InputError(f"no study gives a contrast. {' / '.join(reasons[:3])}.")
    used, parts = reaching(trials, reference), connected_parts(trials)
    if not used:
        choices = messages.named_parts(parts)
        raise InputError(f"no usable trial has {reference!r}. Choose a reference from {choices}.")
    contrasts = sum(len(trial.effects) for trial in used)
    _require_within_limits(len(treatments_of(used, reference)), contrasts)
    return used, parts


def _studies(
    trials: Sequence[TrialContrasts],
    used: Sequence[TrialContrasts],
    left_out: Mapping[str, str],
    lost: Mapping[str, SetAside],
    reference: str,
) -> pd.DataFrame:
    apart = f"its treatments are not connected to {reference}"
    rows = {t.study: (SET_ASIDE, t.time, t.scale, t.design, apart) for t in trials}
    rows |= {t.study: (USED, t.time, t.scale, t.design, t.note) for t in used}
    absent = {study: (SET_ASIDE, reason) for study, reason in left_out.items()}
    absent |= {s: (FAILED if why.is_bad_input else SET_ASIDE, str(why)) for s, why in lost.items()}
    records = [dict(zip(_STUDY_COLUMNS, (s, *row), strict=True)) for s, row in rows.items()]
    records += [
        {"study": s, "status": status, "note": note} for s, (status, note) in absent.items()
    ]
    return pd.DataFrame(sorted(records, key=lambda each: each["study"]), columns=_STUDY_COLUMNS)
