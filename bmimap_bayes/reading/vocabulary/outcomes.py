"""Whether a heading names a child's BMI measure, and which.

The part that names the measure must be understood word for word. So ``maternal BMI``, ``BMI
reduction`` and ``height z-score`` are not read, though no list names them.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from bmimap_bayes.common.text import words_of
from bmimap_bayes.reading.vocabulary.phrases import Phrases, phrases_in
from bmimap_bayes.reading.vocabulary.synonyms import SEXES, plain

VERSUS = re.compile(r"\s(?:vs?\.?|versus|compared (?:with|to))\s", re.IGNORECASE)
SECONDARY = re.compile(r"sub.?group|sensitivity|stratified", re.IGNORECASE)
_CHILDREN = "child children childs childhood adolescent adolescents infant infants youth paediatric"
_FILLER = frozenset(
    words_of(
        f"{_CHILDREN} mean in of the for age sex and a as at to on from score scores unit units "
        "all overall data value values measured raw absolute difference md who cdc iotf main "
        "analysis continuous time point points timepoint only adjusted"
    )
)
_GENERIC = frozenset(
    words_of(
        "adiposity anthropometric anthropometrics anthropometry body composition weight related "
        "obesity growth outcome outcomes measure measures measurements primary secondary new"
    )
)
_ADULTS = re.compile(
    r"\b(adult|parent|mother|father|[mp]aternal|care ?giver|carer|wom[ae]n|teacher)"
)
_ABOUT_TRIALS = re.compile(r"child|adolescen|intervention|involve|trials|studies|program|led\b")
_OPENS_QUALIFIER = re.compile(
    r" (?=(?:in|by|among|for|with|without|excluding|according|across|using|stratified|sub ?group"
    r"|subgrouped|sensitivity)\b)"
)
_SAYS_WHO = re.compile(
    r"child|adolescen|participants|stud(y|ies)|trials|analys[ie]s|sub ?group|^by "
)
_ALTERS_SCALE = re.compile(
    r"\b(log\w*|ln|smd|standardi[sz]ed|sd|ratio|per|loss|reduction|velocity)\b"
)
_SCALE_FACTS = {"zbmi", "percentile", "percent_p95", "percent_median", "percent", "kg"}
_NUMBERING = re.compile(
    r"^(?:(?:outcome|analysis) \d+(?:\.\d+)*|\d+(?:\.\d+)+(?! ?[wmy]))\W*", re.I
)
NOT_BMI = "not known to be a child's BMI measure"


class Outcome(NamedTuple):
    """What a heading says. One with neither a scale nor a problem names no measure at all."""

    scale: str = ""
    statistic: str = ""
    time: str = ""
    months: float | None = None
    sex: str = ""
    from_prevalence: bool = False
    problem: str = ""


@lru_cache(maxsize=4096)
def outcome_of(heading: str) -> Outcome:
    """Read a heading such as ``BMI (z-score), short term: subgroup analysis by setting``."""
    found = Phrases()
    for text in _parts(heading):
        part = _understood(text)
        if part is not None:
            found.add(part)
        elif "bmi" in found.facts:
            if problem := _problem_with_qualifier(text):
                return Outcome(problem=problem)
        elif not _only_introduces(text):
            return Outcome(problem=NOT_BMI)
    if not found.scale and found.facts & {"bmi", *_SCALE_FACTS}:
        return Outcome(problem=NOT_BMI)
    return _as_outcome(found)


def subgroup_of(heading: str, *, years_are_time: bool) -> Outcome:
    """Read a subgroup's heading, which says something only if all of it is understood."""
    if _names_adults(plain(heading)):
        return Outcome(problem="measured in adults")
    found = Phrases()
    for text in _parts(heading):
        part = _understood(text, years_are_time)
        if part is None:
            return Outcome()
        found.add(part)
    if found.facts & {"zbmi", "percentile"}:
        found.facts.add("bmi")  # under the heading BMI, a z-score or a percentile is BMI's
    return _as_outcome(found)


def _as_outcome(found: Phrases) -> Outcome:
    sexes = found.facts & {"boys", "girls"}
    sex = sexes.pop() if len(sexes) == 1 else ""
    derived = "derived" in found.facts
    return Outcome(found.scale, found.statistic, found.time, found.months, sex, derived)


def _parts(heading: str) -> list[str]:
    """Split at punctuation, and where words after the measure start to say whom or how."""
    heading = _NUMBERING.sub("", heading)
    parts = []
    for text in map(plain, re.split(r"[():;,\[\]]|\s[-–—]|[-–—]\s", heading[:400])):
        cuts = [] if _understood(text) else [cut.start() for cut in _OPENS_QUALIFIER.finditer(text)]
        heads = [at for at in cuts if (head := _understood(text[:at])) and "bmi" in head.facts]
        parts += [text[: heads[-1]], text[heads[-1] + 1 :]] if heads else [text]
    return [text for text in parts if text]


def _understood(text: str, years_are_time: bool = False) -> Phrases | None:
    part = phrases_in(text, years_are_time=years_are_time)
    rest = [word for word in part.rest if word not in _FILLER]
    if any(word not in SEXES or len(word) == 1 for word in rest):
        return None
    part.facts.update(SEXES[word] for word in rest)
    return part


def _only_introduces(text: str) -> bool:
    """Tell whether words before the measure leave open what it is."""
    if SECONDARY.search(text) or VERSUS.search(text):
        return not _names_adults(text)
    part = phrases_in(text)
    rest = {word for word in part.rest if not word.isdigit()}
    return (
        not part.facts & {"bmi", *_SCALE_FACTS}
        and rest <= _GENERIC | _FILLER
        and ("weight" not in rest or bool(rest & {"related", "outcomes", "measures"}))
    )


def _names_adults(text: str) -> bool:
    """Tell ``in mothers`` from ``parent-only interventions`` and ``by parental education``."""
    rest = [word for word in phrases_in(text).rest if word not in _FILLER | {"among"}]
    return len(rest) == 1 and bool(_ADULTS.match(rest[0])) and not _ABOUT_TRIALS.search(text)


def _problem_with_qualifier(text: str) -> str:
    if _names_adults(text):
        return "measured in adults"
    part = phrases_in(text)
    alters = part.facts & _SCALE_FACTS or _ALTERS_SCALE.search(text.replace("per protocol", ""))
    is_threshold = bool(set(part.rest) & set("<>≤≥")) and "icc" not in part.rest
    return NOT_BMI if (alters or is_threshold) and not _SAYS_WHO.search(text) else ""
