"""What the label of a visit says."""

import re

from bmimap_bayes.common.text import squash
from bmimap_bayes.reading.vocabulary.synonyms import lookup

FOLLOW_UP = "follow-up"
_LATER = re.compile(r"post|followup|fu\d*$|end(line|point|of|$)|final$|(short|mid|medium|long)term")
_BASELINE_WORDS = lookup(
    {"baseline": "base, bl, pre, pre-test, pre-intervention, before, t0, time 0, 0, month 0"}
)
MONTHS_IN = {"weeks": 84 / 365.25, "months": 1.0, "years": 12.0}
_DURATION = re.compile(
    r"(?<![\d.,<>≥≤–-])(?P<count>\d+(?:[.,]\d+)?)[\s_-]*"
    r"(?P<unit>w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)\b"
    r"|\b(?P<leading>week|month)[\s_-]*(?P<after>\d+)\b",
    re.IGNORECASE,
)


def is_baseline(time: str) -> bool:
    """Tell whether a time's label means baseline."""
    return squash(time) in _BASELINE_WORDS or months_in(time) == 0


def is_time(label: str) -> bool:
    """Tell whether a label is a usual one for a visit."""
    return is_baseline(label) or months_in(label) is not None or bool(_LATER.match(squash(label)))


def unit_named(word: str) -> str:
    """Spell out a unit of time: ``mo`` is ``months``."""
    return next(unit for unit in MONTHS_IN if unit[0] == word[0].lower())


def months_in(time: str) -> float | None:
    """Read the follow-up from a label such as ``6 months``, if it holds just one number."""
    found = _DURATION.search(time)
    if not found or len(re.findall(r"\d+(?:[.,]\d+)?", time)) > 1:
        return None
    count = float((found["count"] or found["after"]).replace(",", "."))
    return count * MONTHS_IN[unit_named(found["unit"] or found["leading"])]
