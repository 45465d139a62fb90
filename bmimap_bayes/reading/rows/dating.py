"""A time's label is understood whole, or its row is doubted or stopped."""

import re

from bmimap_bayes.common.defaults import BASELINE
from bmimap_bayes.common.notes import Kind
from bmimap_bayes.reading.rows.honouring import Qualifiers
from bmimap_bayes.reading.rows.reported import Reported
from bmimap_bayes.reading.vocabulary.time_labels import visit_of

_SAYS_CHANGE = re.compile(r"\b(changes?|chg|diff\w*|delta)\b|[δ∆]")
_TWO_FOLLOW_UPS = re.compile(r"[1-9]\d* ?[a-z]* ?(to|and|-|–|minus) ?[a-z]* ?[1-9]", re.IGNORECASE)


def read_label_of_time(arm: Reported, said: Qualifiers) -> None:
    """Keep of a label only what names the visit, once the rest has been understood."""
    label, visit = arm.time, visit_of(arm.time)
    if not (visit.rest or visit.is_span or visit.is_unclear or visit.is_after_end):
        return
    is_understood = any(each.is_whole and each.text.split() == label.split() for each in said)
    is_change = bool(_SAYS_CHANGE.search(visit.rest))
    if is_change and _TWO_FOLLOW_UPS.search(label):
        arm.stop("time", f"{label!r} is no change from baseline. Leave the row out")
    elif is_understood:
        if visit.months:
            arm.time = f"{visit.months:.3g} months"
        elif visit.months == 0 and not is_change:
            arm.time = BASELINE
    elif (is_change and not arm.statistic) or (visit.is_unclear and arm.followup_months is None):
        problem = "may be baseline, a follow-up or a change. Write baseline or the months here"
        arm.stop("time", f"{label!r} {problem}, and the rest as the statistic")
    elif visit.months and arm.followup_months is None:
        problem = f"{label!r} was read as {visit.months:.3g} months since baseline"
        arm.warn(
            "time", f"{problem}. To confirm or correct that, give followup_months", Kind.ASSUMED
        )
