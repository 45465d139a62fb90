"""Whether a trial ran in the United States, whose trials nearly all use CDC's chart."""

import re
from functools import lru_cache

from bmimap_bayes.common.text import squash
from bmimap_bayes.reading.vocabulary.synonyms import is_missing

_US = (
    "us, usa, 840, united states, united states of america, america, estados unidos, eeuu, eua, "
    "états-unis, etats-unis, vereinigte staaten, puerto rico, district of columbia, washington dc, "
    # Georgia is left out: it is a country too.
    "alabama, alaska, arizona, arkansas, california, colorado, connecticut, delaware, florida, "
    "hawaii, idaho, illinois, indiana, iowa, kansas, kentucky, louisiana, maine, maryland, "
    "massachusetts, michigan, minnesota, mississippi, missouri, montana, nebraska, nevada, "
    "new hampshire, new jersey, new mexico, new york, north carolina, north dakota, ohio, "
    "oklahoma, oregon, pennsylvania, rhode island, south carolina, south dakota, tennessee, texas, "
    "utah, vermont, virginia, washington, west virginia, wisconsin, wyoming"
)
_US_NAMES = frozenset(map(squash, _US.split(",")))
_SAYS_NOTHING = re.compile(
    r"multi|internation|several|various|mixed|unclear|notstated|notgiven|notspecified|global"
    r"|worldwide|countries|northamerica|^none$|^tbc$|^tbd$|^\d+$"
)
_SEVERAL = re.compile(r"[;/&+]|\band\b", re.IGNORECASE)


@lru_cache(maxsize=1024)
def in_us(country: str) -> bool | None:
    """Return True for the US, False for elsewhere, and None where the cell does not settle it.

    ``Boston, MA, USA`` and ``USA (Texas)`` are the US. ``USA and Canada``, ``multinational`` and
    ``not reported`` settle nothing.
    """
    if is_missing(country):
        return None
    verdicts = {_place_in_us(place) for place in _SEVERAL.split(country) if place.strip()}
    return verdicts.pop() if len(verdicts) == 1 else None


def _place_in_us(place: str) -> bool | None:
    names = [squash(name).removeprefix("the") for name in re.split(r"[,():]|\s[-–]\s", place)]
    names = [name for name in names if name]
    found = [name in _US_NAMES for name in names]
    if not any(found):
        return None if not names or _SAYS_NOTHING.search(squash(place)) else False
    # An address ends in its country or state; in a list of countries, others follow.
    return True if found[-1] or "," not in place.partition("(")[0] else None
