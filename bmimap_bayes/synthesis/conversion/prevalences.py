"""From the share of children above a cut-off to their mean z, taking z as normal."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from bmimap_bayes.arms.arm import Arm, known
from bmimap_bayes.common.defaults import CUTOFF
from bmimap_bayes.synthesis.conversion.levels import Level, usual_sd
from bmimap_bayes.synthesis.evidence.arm_results import Visit
from bmimap_bayes.synthesis.evidence.remarks import Kind, Note

_CLEARLY_SELECTED = 0.8  # a usual SD below this is of children selected for weight


def on_z(visits: Sequence[Visit], own: Level | None) -> tuple[list[Visit], Level | None, Note]:
    """Turn prevalences into levels of z, with the trial's ``own`` SD or else a usual one.

    Returns the arms that have a level, the first arm's z, and a note on the SD.
    """
    levels = [each for visit in visits if (each := _as_levels(visit))]
    firsts = [row for visit in levels if (row := visit.baseline or visit.level)]
    sd, note = 1.0, Note("the SD of z is taken as 1", Kind.FROM_PREVALENCE)
    if own:
        sd, note = own.sd, Note(f"the SD of z is the trial's, {own.sd:.2f}", Kind.FROM_PREVALENCE)
    elif firsts:
        for _ in range(10):  # the usual SD depends on the mean, and the mean on the SD
            usual = usual_sd(np.mean([_z(row, sd) for row in firsts]))
            sd = float(sd + usual) / 2
        note = note if sd == 1 else Note(f"the SD of z is taken as {sd:.2f}", note.kind)
        if sd < _CLEARLY_SELECTED:
            advice = "The effect is in proportion to it, so add a baseline row on any other scale"
            note = Note(f"{note}, as is usual at so high a prevalence. {advice}", Kind.GUESSED_SD)

    def scaled(row: Arm | None) -> Arm | None:
        if row is None or not _is_share(row):
            return row
        return replace(row, level_mean=_z(row, sd), level_sd=sd, mean_rounding=None)

    found = [replace(v, baseline=scaled(v.baseline), level=scaled(v.level)) for v in levels]
    return found, Level(_z(firsts[0], sd), sd) if firsts else None, note


def _as_levels(visit: Visit) -> Visit | None:
    """Keep only what stands for a level. A baseline of none or all was a rule of entry."""
    start, end = visit.baseline, visit.level
    if start and visit.change and not end:
        end = replace(visit.change, level_mean=known(start.level_mean) + known(visit.change.mean))
    if visit.any_row.scale == "zbmi":
        return replace(visit, level=end, change=None) if end else visit
    if start and (not start.n or start.level_mean in (0, 1)):
        start = None
    return Visit(visit.name, visit.parts, start, end) if end and end.n else None


def _is_share(row: Arm) -> bool:
    """Tell a prevalence, or a zBMI that was derived from one with an SD of 1."""
    return row.scale == "proportion" or row.level_sd == 1


def _z(row: Arm, sd: float) -> float:
    cutoff, figure = float(ndtri((row.cutoff or CUTOFF) / 100)), known(row.level_mean)
    if not _is_share(row):
        return figure
    share = figure if row.scale == "proportion" else float(ndtr(figure - cutoff))
    half_a_child = 0.5 / (row.n or np.inf)  # which keeps a prevalence of 0 or 1 finite
    return cutoff + sd * float(ndtri(min(max(share, half_a_child), 1 - half_a_child)))
