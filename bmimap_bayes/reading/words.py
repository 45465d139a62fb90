"""The words that people use for scales, statistics, times, countries and yes or no."""

import re

from bmimap_bayes.common.text import squash


def _lookup(synonyms: dict[str, str]) -> dict[str, str]:
    return {
        squash(word): meaning
        for meaning, words in synonyms.items()
        for word in [meaning, *words.split(",")]
    }


SCALES = _lookup(
    {
        "bmi": "bmi kg/m2, body mass index, raw bmi, kg/m2",
        "percentile": "centile, bmi percentile, bmi centile, percentile bmi, bmi %ile, pctl, "
        "bmi-for-age percentile",
        "zbmi": "bmi-z, z, z-score, bmi z-score, zbmi score, bmi sds, sds, sds bmi, baz, "
        "bmi-for-age z-score, bmi sd score",
        "proportion": "prevalence",
        "percent_p95": "%bmip95, bmip95, %p95, % of p95, % of the 95th percentile, bmi95",
        "percent_median": "%bmip50, % median bmi, % of median, % of the median, %mbmi",
    }
)
STATISTICS = _lookup(
    {
        "level": "final, final value, endpoint, absolute, mean",
        "change": "change score, change from baseline, cs, cfb",
        "adjusted": "adjusted follow-up, adjusted fu, adjusted mean",
        "difference": "md, mean difference",
        "percent_difference": "difference in percent change",
        "percent_change": "percentage change, pct change, % change from baseline, relative change",
    }
)
YES_OR_NO = _lookup({"yes": "y, true, t, 1", "no": "n, false, f, 0"})
FROM_PREVALENCE = YES_OR_NO | _lookup(
    {"yes": "prevalence, proportion", "no": "bmi, percentile, zbmi, reported"}
)
_LATER = re.compile(r"post|followup|fu\d*$|end(line|point|of|$)|final$|(short|mid|medium|long)term")
_BASELINE_WORDS = _lookup(
    {"baseline": "base, bl, pre, pre-test, pre-intervention, before, t0, time 0, 0, month 0"}
)
SEXES = _lookup(
    {
        "boys": "boy, male, males, m, boys only, male only, all boys",
        "girls": "girl, female, females, f, girls only, female only, all girls",
    }
)
_WHOLE = _lookup(
    {
        "all": "both, both sexes, mixed, total, overall, whole, none, combined, all children, m/f, "
        "boys and girls, girls and boys, male and female, males and females"
    }
)
_MISSING = _lookup({"na": "nr, nan, not reported, not available, missing, null, unknown, nd"})

MONTHS_IN = {"weeks": 84 / 365.25, "months": 1.0, "years": 12.0}
_DURATION = re.compile(
    r"(?<![\d.,<>≥≤–-])(?P<count>\d+(?:[.,]\d+)?)[\s_-]*"
    r"(?P<unit>w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)\b"
    r"|\b(?P<leading>week|month)[\s_-]*(?P<after>\d+)\b",
    re.IGNORECASE,
)


def is_missing(cell: object) -> bool:
    """Tell whether a cell is empty, or says that nothing was reported."""
    if not isinstance(cell, str):
        return cell is None
    return squash(cell) in _MISSING or not cell.strip("-–—−.? ")


def is_baseline(time: str) -> bool:
    """Tell whether a time's label means baseline."""
    return squash(time) in _BASELINE_WORDS or months_in(time) == 0


def is_time(label: str) -> bool:
    """Tell whether a label is a usual one for a visit."""
    return is_baseline(label) or months_in(label) is not None or bool(_LATER.match(squash(label)))


def is_whole(part: str) -> bool:
    """Tell whether a sex or a subgroup means all of an arm's children."""
    return squash(part) in _WHOLE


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
