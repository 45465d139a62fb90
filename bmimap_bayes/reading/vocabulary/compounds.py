"""Headers that say whose figure a column holds, and when: ``mean.e``, ``sd1i``, ``Baseline SD``.

A header is read only if every word of it is understood.
"""

import re
from functools import lru_cache

from bmimap_bayes.common.text import words_of
from bmimap_bayes.reading.vocabulary.columns import Block, Meaning
from bmimap_bayes.reading.vocabulary.phrases import Phrases, phrases_in
from bmimap_bayes.reading.vocabulary.synonyms import plain

_LEVEL = re.compile(
    r"\b(\d\d(?:\.\d+)?) ?(?:percent )? ?(?=ci\b|confidence|[lu]c[il]\b|lower|upper)"
)
_LEVEL_AFTER = re.compile(r"(?<=ci|er) ?(8\d|9\d)(?: percent)?\b")
_QUANTITIES = {
    "difference": r"(?:between groups? )?(?:mean )?diff(?:erence)?(?: in means?)?|md",
    "effect": r"te|yi|(?:treatment )?effect(?: estimate)?|estimate",
    "ci": r"ci|confidence (?:interval|limits?)",
    "ci_lower": r"lci|lcl|lower(?: limit| bound)?|low|lb|ll",
    "ci_upper": r"uci|ucl|upper(?: limit| bound)?|high|ub|ul",
    "se": r"sem?|sei|std ?err(?:or)?|standard error(?: of the mean)?",
    "sd": r"sdi?|std(?: ?dev(?:iation)?)?|st ?dev|standard deviation",
    "variance": r"vi|var|variance",
    "either": r"dispersion|spread|variability",
    "iqr": r"iqr|inter ?quartile range|q 1 q 3",
    "range": r"range|min max",
    "q1": r"q 1",
    "q3": r"q 3",
    "min": r"min|minimum",
    "max": r"max|maximum",
    "clusters": r"(?:(?:n|no|number) (?:of )?)?clusters",
    "n": r"(?:total )?(?:ni?|number|no)(?: of)?(?: participants| children| analy[sz]ed)?|total"
    r"|sample size|participants",
    "p_value": r"p ?val(?:ue)?|p",
    "median": r"median",
    "mean": r"mean|mi?|average|avg",
    "age": r"age",
    "adjusted": r"adj(?:usted)?",
}
_PATTERNS = {name: re.compile(rf"\b(?:{form})\b") for name, form in _QUANTITIES.items()}
_ROLES = dict.fromkeys(
    words_of("e i t ig tx exp int trt treat treated active treatment experimental intervention"),
    "1",
) | dict.fromkeys(
    words_of("c cg con ctl cont ctrl control comparator comparison placebo reference versus vs"),
    "2",
)
_NUMBERED = {str(number): str(number) for number in range(1, 10)} | {"a": "1", "b": "2"}
_FILLER = frozenset(words_of("of the at in for or group arm value values name label score"))
_AFFIX = "pre|post|baseline|base|change|fu|exp|ctrl|control|con|int"
_GLUED = [
    (re.compile(rf"\b({_AFFIX})(mean|sd|se|n)\b"), r"\1 \2"),
    (re.compile(rf"\b(mean|sd|n)({_AFFIX}|e|c|t)\b"), r"\1 \2"),
    (re.compile(r"\b(m|sd|n|se)([12])i\b"), r"\1 \2"),  # metafor
    (re.compile(r"^y ?(\d)$"), r"mean \1"),  # BUGS
    (re.compile(r"\b(se)(te|md)\b"), r"\1 \2"),
]
_SPREADS = ("sd", "se", "ci", "iqr", "range")


def level_in(header: str) -> frozenset[str]:
    """Find an interval's level, as the hint ``90%``."""
    text = plain(header)
    found = _LEVEL.search(text) or _LEVEL_AFTER.search(text)
    return frozenset([f"{found[1]}%"] if found else [])


@lru_cache(maxsize=4096)
def figure_meaning(header: str, lenient: bool = False) -> Meaning | None:
    """Take a header apart. ``lenient`` passes over unknown words, where the user vouches for it."""
    text = plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\.(?=\d+$)", " ", header)))
    text = _LEVEL_AFTER.sub(" ", _LEVEL.sub(" ", text))
    for pattern, apart in _GLUED:
        text = pattern.sub(apart, text)
    phrases = phrases_in(text, years_are_time=True)
    text = " ".join(word for word in phrases.rest if word not in "+/=")
    quantities = []
    for name, pattern in _PATTERNS.items():
        text, count = pattern.subn(" ", text)
        quantities += [name] * bool(count)
    rest = text.split()
    side = _side(rest, bool(quantities or phrases.facts or phrases.time), lenient)
    scale = phrases.scale or ("percentile" if phrases.facts == {"percentile"} else "")
    unknown_scale = not scale and phrases.facts - {"change", "percent", "level", "kg"}
    if side is None or (unknown_scale and not lenient):
        return None
    if "percent" in phrases.facts and "change" not in phrases.facts and not (lenient or scale):
        return None
    meaning = _quantity(quantities, phrases, bool(side))
    if meaning is None:
        return None
    hints = meaning.hints | level_in(header)
    hints |= {"sampling"} if re.search(r"\bvi\b", plain(header)) else set()
    hints |= {"numbered"} if side and not set(rest) & set(_ROLES) else set()
    statistic = meaning.block.statistic or phrases.statistic.replace("level", "")
    if phrases.statistic == "percent_change" and statistic == "difference":
        statistic = "percent_difference"
    return Meaning(meaning.column, hints, Block(side, phrases.time, statistic, scale))


def _side(rest: list[str], has_figure: bool, lenient: bool) -> str | None:
    """Read ``control``, ``2`` or ``intervention 2``; None if a word is not understood."""
    roles = {_ROLES[word] for word in rest if word in _ROLES}
    numbers = [_NUMBERED[word] for word in rest if word in _NUMBERED]
    unknown = [word for word in rest if word not in (*_ROLES, *_NUMBERED, *_FILLER)]
    if (unknown and not lenient) or len(numbers) > 1:
        return None
    if not numbers:
        return max(roles, default="") if len(roles) < 2 or "treatment" in rest else None
    if has_figure and "t" in rest:
        return None  # T1 may be a time
    if not roles or (set(rest) & {"t", "treat", "trt", "treatment"}):
        return numbers[0] if has_figure or len(rest) > 1 else None
    return max(roles) + ("" if numbers[0] == "1" else f".{numbers[0]}")


def _quantity(names: list[str], phrases: Phrases, has_side: bool) -> Meaning | None:
    is_difference = bool({"difference", "effect"} & set(names))
    statistic = "difference" if is_difference else ""
    if "adjusted" in names and not is_difference and "change" not in phrases.facts:
        statistic = "adjusted"
    hints = {"effect"} & set(names)
    names = [name for name in names if name not in ("difference", "effect", "adjusted")]
    centres = [name for name in names if name in ("mean", "median")]
    others = [name for name in names if name not in centres]
    if "either" in others or (len(others) > 1 and "sd" in others and set(others) <= set(_SPREADS)):
        hints, others = hints | {"either"}, [] if centres else ["sd"]
    if len(centres) == 2:
        hints, centres = hints | {"or median"}, ["mean"]
    if "age" in others:
        column = {("age",): "age_mean", ("sd", "age"): "age_sd"}.get(tuple(others), "")
        is_plain = has_side and column and "median" not in centres and not phrases.facts
        return Meaning("age_mean" if centres else column) if is_plain else None
    if limits := [name for name in others if name.startswith("ci_")]:
        hints |= set() if "ci" in others or is_difference else {"bare"}
        column = limits[0] if set(others) <= {"ci", limits[0]} else ""
    elif len(centres) == 1 and len(others) < 2 and set(others) <= set(_SPREADS):
        column, hints = centres[0], hints | set(others)
    elif len(others) == 1 and not centres:
        column = {"ci": "ci_lower", "range": "min", "variance": "se"}.get(others[0], others[0])
        hints |= {"variance"} & set(others)
        # MD (95% CI) holds a difference with its interval, and SE (MD) only the SE.
        hints |= {"or mean"} if is_difference and others[0] in ("ci", "se") else set()
    elif not names and is_difference:
        column = "mean"
    elif not names and (phrases.time or phrases.facts or has_side):
        column, hints = "mean", {"unnamed"}  # a figure only if the cells show it
    else:
        column = ""
    return Meaning(column, frozenset(hints), Block(statistic=statistic)) if column else None
