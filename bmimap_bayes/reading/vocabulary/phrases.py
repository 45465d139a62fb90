"""The phrases by which a heading names a BMI measure, a statistic and a time."""

import re
from dataclasses import dataclass, field

from bmimap_bayes.common.defaults import BASELINE
from bmimap_bayes.reading.vocabulary.time_labels import FOLLOW_UP, MONTHS_IN, NUMBER, unit_named

_BMI = r"(?:bmis?|body mass index)"
_OF = r"(?:percent(?:age)?|pct) ?(?:of )?(?:the )?"
_P95 = r"(?:95 ?th(?: bmi)?(?: (?:per)?centile)?|p? ?95)"
# In order: a longer phrase must be taken before the words inside it.
_PHRASES = [
    (r"(?:derived |converted )?from (?:an? |the )?(?:proportion|prevalence)s?", "derived"),
    (rf"{_OF}(?:bmi ?)?{_P95}|bmi ?p? ?95", "bmi percent_p95"),
    (r"percent ?(?:bmi ?p? ?50|m ?bmi)", "bmi percent_median"),
    (rf"{_OF}(?:median|50 ?th (?:per)?centile|p ?50)", "percent_median"),
    (r"kg ?(?:/|per)? ?m ?\^? ?-? ?2", "kg"),
    (rf"z ?{_BMI}|bmi ?z|bmisds|baz|standardi[sz]ed {_BMI}", "bmi zbmi"),
    (r"z ?(?:scores?|values?)|z|sds|(?:sd|standard deviation) scores?", "zbmi"),
    (r"(?:per)?centiles?|percent ?iles?|pctl", "percentile"),
    (rf"(?:percent(?:age)?|pct|relative) {_BMI} changes?", "bmi percent change"),
    (r"relative changes?", "percent change"),
    (rf"{_BMI} percent(?:age)?(?! change)", "bmi unclear"),  # to some, BMI% is a percentile
    (_BMI, "bmi"),
    (r"percent(?:age)?|pct", "percent"),
    (r"(?:changes?|delta|δ|∆)(?: scores?)?|(?:from|since) baseline|cfb|chg", "change"),
    (r"(?:final|end ?point|absolute) (?:values?|scores?)", "level"),
]  # fmt: skip
_PATTERNS = [(re.compile(rf"(?<!\w)(?:{form})(?!\w)"), facts.split()) for form, facts in _PHRASES]
ANY_PHRASE = "|".join(form for form, _ in _PHRASES)
_BOUND = r"(?:[<>≤≥]=?|up to|over|under|within|at least|more than|less than)"
_DURATION = re.compile(
    rf"(?<![\w.])(?P<age>aged? )?(?P<at>(?:at|after) )?(?P<span>(?P<bound>{_BOUND} ?)?"
    rf"(?P<from>{NUMBER} ?(?:to|-) ?)?(?P<count>{NUMBER}) ?"
    r"(?P<unit>weeks?|wks?|w|months?|mths?|mos?|m|years?|yrs?|y))(?P<old> olds?| of age)?(?!\w)"
    r"|\b(?P<leading>week|month|year) ?(?P<after>\d+)\b"
)
# Each with its label, the most telling first.
_TIMES = [
    (re.compile(rf"\b(?:{form})\b"), label)
    for form, label in [
        (r"short(?:er)? ?term", "short"),
        (r"mid ?term", "mid"),
        (r"(?:medium|intermediate) ?term", "medium"),
        (r"long(?:er)? ?term", "long"),
        (r"(?:longest|last|latest) (?:follow ?up|time ?point)", "longest follow-up"),
        (
            r"(?:immediately )?(?:post ?|end of (?:the )?|after (?:the )?)"
            r"(?:intervention|treatment|test)",
            "post-intervention",
        ),
        (r"end of (?:the )?(?:study|trial)|(?:study|trial) end", "end of study"),
        (r"follow ?up|fu|post|after|final|end ?(?:point|line)|end", FOLLOW_UP),
        (r"baseline|base|bl|pre(?: ?(?:test|intervention|treatment))?|before", BASELINE),
    ]
]
_TERMS = ("short", "mid", "medium", "long")


@dataclass
class Phrases:
    """What some text says, and the words of it that were not understood."""

    facts: set[str] = field(default_factory=set)
    time: str = ""
    months: float | None = None
    rest: list[str] = field(default_factory=list)

    def add(self, other: "Phrases") -> None:
        """Take in a later part of the same heading."""
        self.facts |= other.facts
        self.time = other.time if self.time in ("", FOLLOW_UP) and other.time else self.time
        self.months = self.months or other.months

    @property
    def scale(self) -> str:
        """The one BMI scale that is named, if there is just one."""
        named = self.facts & {"zbmi", "percentile", "percent_p95", "percent_median"}
        is_bare_percent = "percent" in self.facts and not (named or "change" in self.facts)
        if "bmi" not in self.facts or "unclear" in self.facts or is_bare_percent:
            return ""
        if len(named) + ("kg" in self.facts) > 1:
            return ""
        return next(iter(named), "bmi")

    @property
    def statistic(self) -> str:
        """``change``, ``percent_change``, ``level``, or nothing."""
        if "change" not in self.facts:
            return "level" if "level" in self.facts else ""
        in_points = self.facts & {"percentile", "percent_p95", "percent_median"}
        return "percent_change" if "percent" in self.facts and not in_points else "change"


def phrases_in(text: str, *, years_are_time: bool = False) -> Phrases:
    """Take the known phrases out of plain text. Years alone are as often an age as a time."""
    found = Phrases()
    mentions = 0
    for pattern, facts in _PATTERNS:
        text, count = pattern.subn(" ", text)
        if count:
            text = " ".join(text.split())
            found.facts.update(facts)
            mentions += count * ("bmi" in facts and "percent_p95" not in facts)
    if mentions > 1:
        found.facts.add("unclear")  # as in BMI/zBMI
    labels = []
    for duration in _DURATION.finditer(text):
        unit = unit_named(duration["unit"] or duration["leading"])
        is_time = unit != "years" or years_are_time or duration["at"] or duration["leading"]
        if (is_time or "follow" in text) and not (duration["age"] or duration["old"]):
            if duration["bound"] or duration["from"]:
                labels.append(duration["span"])
            else:
                found.months = float(duration["count"] or duration["after"]) * MONTHS_IN[unit]
                labels.append(f"{found.months:.3g} months" if found.months else BASELINE)
    text = _DURATION.sub(" ", text)
    for pattern, label in _TIMES:
        text, count = pattern.subn(" ", text)
        if count:
            labels.insert(0 if label in _TERMS else len(labels), label)
    found.time = next(iter(labels), "")
    found.rest = re.findall(r"[^\W\d_]+|\d+|[<>≤≥=+&/]", text)
    return found
