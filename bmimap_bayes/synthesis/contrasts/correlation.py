"""The correlation between a child's two visits: what a trial's change SDs imply, if plausible."""

import math
from collections.abc import Sequence

import numpy as np

from bmimap_bayes.arms.arm import known
from bmimap_bayes.synthesis.contrasts.assumptions import Assumptions, usual_correlation
from bmimap_bayes.synthesis.contrasts.visits import Visit
from bmimap_bayes.synthesis.evidence.remarks import Kind, Note

# A change whose variance is this many times below the usual is an SE typed as an SD, or a slip.
_TOO_STEADY = 40
_HIGHEST = 0.99


def correlation_for(
    visits: Sequence[Visit], months: float | None, assumptions: Assumptions
) -> tuple[float, Note]:
    """Take the correlation that any arm shows at this time, on any scale, or else assume one."""
    shown = [visit for visit in visits if has_plausible_change(visit)]
    # Without the SD at follow-up, growth in the SD passes for a lower correlation.
    shown = [visit for visit in shown if visit.level] or shown
    if not shown:
        assumed = assumptions.correlation_at(months)
        text = f"baseline correlation assumed to be {assumed:.3g}"
        return assumed, Note(text, Kind.ASSUMED_CORRELATION)
    own = float(np.clip(np.mean([implied_correlation(visit) for visit in shown]), 0, _HIGHEST))
    text = f"baseline correlation of {own:.2f}, from the change SDs that the trial reports"
    return own, Note(text, Kind.OWN_CORRELATION)


def implausible_changes(visits: Sequence[Visit]) -> list[Note]:
    """Warn of each change SD that cannot go with its arm's other SDs."""
    return [
        Note(
            f"{visit.change.place}: the change SD of {visit.change.sd:.3g} implies a correlation "
            f"with baseline of {implied_correlation(visit):.4g}, so the variance is no less than a "
            "usual correlation gives. Check the SDs, and whether one is an SE",
            Kind.IMPOSSIBLE_CORRELATION,
        )
        for visit in visits
        if visit.change and has_plausible_change(visit) is False
    ]


def implied_correlation(visit: Visit) -> float:
    """Return the correlation that an arm's change SD implies, which may be impossible."""
    before, after, sd = _sds(visit)
    return (before**2 + after**2 - sd**2) / (2 * before * after)


def has_plausible_change(visit: Visit) -> bool | None:
    """Tell whether children could have the arm's change SD; None if there is nothing to go by."""
    start, change, end = visit.baseline, visit.change, visit.level
    if not (start and change and change.sd):
        return None
    before, after, sd = _sds(visit)
    usual = 2 * (1 - usual_correlation(change.followup_months)) * before * after
    if sd**2 < usual / _TOO_STEADY:
        return False
    if end is None or end.quantiles or start.quantiles or change.statistic != "change":
        # The SD may have grown: on zBMI and percentile, many times, in children with obesity.
        return sd < 3 * before if start.needs_age else sd < before or None
    # With dropouts, the SDs describe different children.
    sizes = [row.n for row in (start, change, end) if row.n]
    of_dropouts = 3 * before * math.sqrt(1 / min(sizes) - 1 / max(sizes)) if sizes else 0
    return abs(after - before) - of_dropouts <= sd <= before + after


def _sds(visit: Visit) -> tuple[float, float, float]:
    """Return the SD at baseline, at follow-up (or else at baseline again) and of the change."""
    assert visit.baseline and visit.change
    start, sd = visit.baseline, known(visit.change.sd)
    if visit.change.statistic == "percent_change":
        sd *= known(start.level_mean) / 100
    return known(start.level_sd), known((visit.level or start).level_sd), sd
