"""What the label of a visit says: ``T1 (baseline)``, ``6 months`` or ``age 5 years``."""

import re
from functools import lru_cache
from typing import NamedTuple

from bmimap_bayes.reading.vocabulary.synonyms import plain

FOLLOW_UP = "follow-up"
MONTHS_IN = {"days": 12 / 365.25, "weeks": 84 / 365.25, "months": 1.0, "years": 12.0}
NUMBER = r"\d+(?:\.\d+)?"
_UNIT = r"days?|weeks?|wks?|w|months?|mths?|mos?|m|years?|yrs?|y"
_START = r"baseline|randomi[sz]ation|enrol+ment|entry|start"
_TRIAL = r"(?:the )?(?:intervention|treatment|program(?:me)?|study|trial|test)"
_AGE = re.compile(
    rf"\b(?:aged?(?: of|:| =)? ?(?P<count>{NUMBER}) ?(?P<unit>{_UNIT})?"
    rf"|(?P<first>{NUMBER}) ?"
    rf"(?:(?P<then>{_UNIT}) (?:olds?|of age|\(age(?=\)))|y ?/? ?o|\w\w birthday))\b"
)
_DURATION = re.compile(
    rf"(?<![\w.])(?:(?P<years>\d+) ?(?:years?|yrs?|y) (?:and )?(?=\d+ ?m))?"
    rf"(?P<count>{NUMBER}) ?(?P<unit>{_UNIT})\b"
    r"|\b(?P<leading>day|week|wk|month|(?<!kg.)[wm](?=\d)) ?(?P<after>\d+)\b"
)
_BAND = re.compile(
    rf"[<>≤≥]|\b(?:up to|(?<!change )over|under|within|than|least)\b"
    rf"|\d ?(?:{_UNIT})? ?(?:to|-|vs \d)"
)
_SINCE_START = re.compile(rf"\b(?:from|since|after|post) ?(?:the )?(?:{_START})\b|^baseline ?\+")
_FROM_START_TO = re.compile(
    r"\b(?:from )?(?:baseline|bl|pre|t0) (?:to|through) |\b(pre ?post|post pre)\b"
)
_AFTER_THE_END = re.compile(rf"(?:{_UNIT}) (?:post|after) ?(?:the )?(?:end|interv|treat|program)")
_BASELINE = re.compile(
    rf"\b(?:(?:pre|before) ?(?:{_TRIAL}|randomi[sz]ation)?|(?:{_START})(?: of {_TRIAL})?"
    r"|base ?line|base|bl|initial|(?:t|time|visit|wave|v) ?0)\b"
)
_NEAR_START = re.compile(r"\b(?:baseline|bl|pre|before|prior|screening|run in)\b")
_LATER = re.compile(
    rf"\b(?:(?:post|after|end(?: of)?) ?(?:{_TRIAL})?|follow ?up ?\d?|fu ?\d?|end ?(?:line|point)"
    r"|final|(?:short|mid|medium|long)(?:er)? ?term)\b"
)
_NUMBERED = re.compile(r"\b(?:t|time ?(?:point)?|visit|wave|v|assessment|measurement) ?(\d+)\b")
_FILLER = re.compile(
    r"\b(?:at|the|of|visit|assessment|measurement|time ?point|approx(?:imately)?|about|immediately"
    r"|later|child|n ?= ?\d+|spring|summer|autumn|fall|winter|(?:19|20)\d\d)\b|[^\w<>≤≥/]"
)


class Visit(NamedTuple):
    """What a label says. ``rest`` holds the words that say nothing of the time."""

    is_baseline: bool = False
    months: float | None = None  # since baseline
    age: float | None = None  # years
    number: int | None = None  # as in T2
    is_later: bool = False
    is_span: bool = False  # from baseline to a follow-up
    is_after_end: bool = False  # the months may count from the intervention's end
    is_unclear: bool = False  # it names two times, or baseline among words that are not known
    rest: str = ""


def unit_named(word: str) -> str:
    """Spell out a unit of time: ``mo`` is ``months``."""
    return next(unit for unit in MONTHS_IN if unit[0] == word[0].lower())


@lru_cache(maxsize=4096)
def visit_of(label: str) -> Visit:
    """Take a time's label apart."""
    text = plain(re.sub(r"(?<=\d),(?=\d)", ".", label).replace("Δ", "Δ "))
    if re.match(r"[-−–]\s?\d", label):
        return Visit(is_unclear=True, rest=text)
    if re.fullmatch(r"0(\.0)?", text):
        return Visit(is_baseline=True, months=0)
    is_after_end = bool(_AFTER_THE_END.search(text))
    text, spans = _FROM_START_TO.subn(" ", text)
    text, anchors = _SINCE_START.subn(" ", text)
    age, numbers = _AGE.search(text), _NUMBERED.findall(text)
    text = _AGE.sub(" ", text)
    durations = list(_DURATION.finditer(text))
    months = None
    if len(durations) == 1 and not _BAND.search(text):
        months, text = _months_of(durations[0]), _DURATION.sub(" ", text)
    text, later = _LATER.subn(" ", text)
    is_later = bool(later or anchors or spans or months)
    if not is_later:
        text, starts = _BASELINE.subn(" ", text)
        months = 0 if starts else months
    rest = " ".join(_FILLER.sub(" ", _NUMBERED.sub(" ", text)).split())
    is_unclear = len(numbers) > 1 or bool(rest and (months == 0 or _NEAR_START.search(rest)))
    return Visit(
        is_baseline=months == 0 and not is_unclear,
        months=months,
        age=_years_of(age) if age else None,
        number=int(numbers[0]) if numbers else None,
        is_later=is_later,
        is_span=bool(spans),
        is_after_end=is_after_end,
        is_unclear=is_unclear,
        rest=rest,
    )


def _months_of(found: re.Match[str]) -> float:
    unit = unit_named(found["unit"] or found["leading"])
    return 12 * int(found["years"] or 0) + float(found["count"] or found["after"]) * MONTHS_IN[unit]


def _years_of(age: re.Match[str]) -> float:
    unit = unit_named(age["unit"] or age["then"] or "years")
    return float(age["count"] or age["first"]) * MONTHS_IN[unit] / 12


@lru_cache(maxsize=4096)
def is_baseline(time: str) -> bool:
    """Tell whether a time's label means baseline."""
    return visit_of(time).is_baseline


def is_time(label: str) -> bool:
    """Tell whether a label is a usual one for a visit."""
    visit = visit_of(label)
    return visit.is_baseline or (visit.is_later and not visit.rest)


def months_in(time: str) -> float | None:
    """Read the months since baseline from a label such as ``6 months``."""
    visit = visit_of(time)
    return visit.months if visit.months or visit.is_baseline else None
