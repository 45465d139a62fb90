"""What a cell says of the figures beside it: their unit, measure, statistic, set or comparison."""

import re
from functools import lru_cache
from typing import NamedTuple

from bmimap_bayes.common.text import words_of
from bmimap_bayes.reading.vocabulary.compounds import level_in
from bmimap_bayes.reading.vocabulary.phrases import ANY_PHRASE, phrases_in
from bmimap_bayes.reading.vocabulary.synonyms import plain
from bmimap_bayes.reading.vocabulary.time_labels import is_baseline, is_time
from bmimap_bayes.reading.vocabulary.versus import sides_of

# Each family of facts. Those that cannot be used come with the reason.
SCALE_FACTS = frozenset(["kg", "zbmi", "percentile", "percent_p95", "percent_median", "proportion"])
STATISTIC_FACTS = frozenset(["level", "change", "difference", "adjusted", "percent"])
SPREAD_FACTS = frozenset(["sd", "se", "ci", "iqr", "range", "variance"])
UNUSABLE = {
    "standardised": "a standardised effect is on no BMI scale. Give the arms' own means, or their "
    "mean difference",
    "ratio": "a ratio, a logarithm or a rate is on no BMI scale. Give the arms' own means",
    "other unit": "that is no unit of BMI. Give BMI, its percentile or its z-score",
    "reduction": "the sign of a reduction is in doubt. Type it as a change, with a fall negative",
}
# The one that is pooled comes first.
ANALYSIS_SETS = {
    "ITT": r"(?<!modified )(?:itt|intent(?:ion)? to treat)|(?:all|as) randomi[sz]ed"
    r"|full analysis set|fas",
    "modified ITT": r"m ?itt|modified (?:itt|intent(?:ion)? to treat)",
    "imputed": r"[lb]ocf|multiple imputation|(?:last|baseline) \w+ carried forward|^imputed",
    "available cases": r"(?:available|observed) cases?|as observed",
    "completers": r"(?<!non )completers?|complete cases?|^completed",
    "per protocol": r"per protocol|pp|compliers?|adherers?|evaluable",
    "as treated": r"as treated|on treatment|safety (?:set|population)",
    "sensitivity analysis": r"sensitivity",
}
_BEFORE, _AFTER = r"(?:baseline|pre|before)", r"(?:follow ?up|post|final|after|end)"
_TURNED = (
    r"signs? (?:\w+ )?(?:revers|flipp|invert)ed|positive (?:values? )?favou?rs? (?!control)\w+"
    r"|negative (?:values? )?favou?rs? (?:the )?control"
    r"|(?:positive|higher) (?:values? )?(?:=|is|are|means?|indicates?) (?:an? )?"
    r"(?:benefi\w+|better|good|improvement)|^(?:reversed?|flip(?:ped)?|invert(?:ed)?)$"
)
# In order: a longer phrase must be taken before the words inside it.
_PHRASES = [
    *((form, name) for name, form in ANALYSIS_SETS.items()),
    (rf"{_BEFORE} minus {_AFTER}|reductions?|loss|decrease|improvement|{_TURNED}", "reduction"),
    (r"within (?:group|arm)s?(?: mean)?(?: diff(?:erence)?)?", "change+within"),
    (
        rf"{_AFTER} minus {_BEFORE}|pre (?:to )?post(?: diff(?:erence)?)?|post pre|gain|increase"
        r"|diff(?:erence)? (?:from|to|vs) baseline",
        "change",
    ),
    (r"(?:sd|standard deviation) units?", "sd_units"),
    (
        r"smd\w?|smc[cr]|hedges?(?: ?g)?|cohens?(?: ?d)?|glass(?: delta)?|^effect size$"
        r"|std mean diff(?:erence)?|standardi[sz]ed(?! (?:bmi|body|for))(?: mean diff(?:erence)?)?",
        "standardised",
    ),
    (
        r"(?:odds |risk |hazard |rate )?ratios?|relative risk|geometric"
        r"|(?:log\w*|ln)(?: (?:or|rr|transformed))?|slope|rate|velocity|annual\w*"
        r"|sqrt|square root|(?:per |/ ?)(?:week|month|year|yr)",
        "ratio",
    ),
    (
        r"kg(?! ?(?:/|per)? ?m)|kilograms?|lbs?|pounds|cm|mm|mmhg|kcal|kg ?/ ?m ?3"
        r"|percent (?:body )?fat",
        "other unit",
    ),
    (r"prevalence|proportion|n percent|percent (?:overweight|obese)", "proportion"),
    (
        r"(?:between (?:group|arm)s? )?(?:mean )?diff(?:erences?)?(?: between (?:group|arm)s)?"
        r"|w?md|between (?:group|arm)s?|(?:treatment|intervention) effect|beta|β"
        r"|(?:regression )?coefficient|(?:group (?:x|by) time )?interaction",
        "difference",
    ),
    (r"adj(?:usted)?(?: for baseline)?|ls ?means?|lsm|least squares?|marginal|emm", "adjusted"),
    (r"(?:\d\d(?:\.\d)? ?(?:percent )?)?(?:cis?|confidence (?:intervals?|limits))", "ci"),
    (r"s ?e ?m?|sems|std ?err(?:or)?|standard errors?(?: of the mean)?", "se"),
    (r"(?:s ?d|std(?: ?dev)?|standard deviations?)(?! scores?)", "sd"),
    (r"iqr|inter ?quartile range|quartiles", "iqr"),
    (r"range|min max", "range"),
    (r"variance", "variance"),
    (r"(?<!of )(?<!of the )(?<!percent )medians?", "median"),
    (rf"(?:{_AFTER}(?: intervention| treatment)?|end ?point) (?:values?|scores?|means?)", "level"),
]
# Arms, visits and subgroups are called such things too.
_CODES = dict.fromkeys("dg", "standardised") | dict.fromkeys(words_of("or rr hr rom irr"), "ratio")
_PATTERNS = [(re.compile(rf"(?<!\w)(?:{form})(?!\w)"), fact) for form, fact in _PHRASES]
_ANY = re.compile(rf"(?<!\w)(?:{'|'.join(form for form, _ in _PHRASES)}|{ANY_PHRASE})(?!\w)")
_FILLER = frozenset(
    words_of(
        "a an the of in at as is are was were and with for on only all value values figure figures "
        "data result results reported given shown presented expressed measured used mean means "
        "average score scores unit units point points scale raw absolute unadjusted crude "
        "unstandardised unstandardized weighted continuous estimate estimated effect size analysis "
        "analyses analysed analyzed population set sample age sex who cdc iotf n to by "
        "children participants patients uk ancova iv random fixed none unitless "
        "effects studies trials reporting using"
    )
)
_IDLE = re.compile(r"[+/=&]|90|(19|20)\d\d")  # as in UK90 and CDC 2000
# In a sentence, these show that a statistic is meant: "behaviour change" is none.
_UNMISTAKABLE = re.compile(
    r"\b(smd|hedges|cohen|standardi[sz]ed (mean|eff)|odds ratio|log transf|geometric|z ?scores?"
    r"|sems?\b|se\b|standard error|medians?|change (scores?|from baseline|in z?bmi)"
    r"|90 percent (ci|confidence)"
    r"|(percent|percentage|mean|are|is) changes?|in (per)?centiles|in percent|in kg|half width"
    rf"|(final|end) values|positive (\w+ )?(=|is|means?|indicates?) |{_TURNED})"
)
# A sentence on where a figure came from, or on what else there is, does not say what it is.
_ASIDE = re.compile(
    r"\b(from(?! (baseline|the me))|convert|calculat|comput(ed|ing)|deriv|impute?d (sd|se)|borrow"
    r"|(sd|se)s? imputed|also|not\b|no\b|original|available(?! case)|instead|age\b(?! z| perc))"
)
_NOT_AN_SD = re.compile(r"(?i)\b(SE)s?,? (?:not|rather than|instead of) (?:an )?SDs?\b")
_DENIED = re.compile(
    r" (?:not|rather than|instead of) (?:an? )?(?:standard deviation|sd|mean|final value)s?$"
)
_OTHER_MEASURE = re.compile(
    r"(?:(?:change in|mean) )?(?:(?:body )?weight|height|(?:waist|hip)(?: \w+){0,3}|skinfolds?"
    r"|(?:percent(?:age)? )?body fat(?: percent(?:age)?)?|(?:fat|lean)(?: free)? mass(?: index)?)"
    r"(?: change| z ?scores?| sds)?"
)
_ADULTS = re.compile(r"(?:in |the )?(?:adult|parent|mother|father|care ?giver|carer|teacher)s?")


class Said(NamedTuple):
    """A cell's facts, which are certain only if every word of it is understood."""

    facts: frozenset[str] = frozenset()
    is_whole: bool = False
    comparison: tuple[str, ...] = ()


@lru_cache(maxsize=4096)
def said_by(text: str, *, with_codes: bool = False) -> Said:
    """Read a cell such as ``z-score``, ``Hedges' g``, ``Median (IQR)`` or ``Diet vs Control``."""
    facts: set[str] = set()
    is_whole = True
    for clause in re.split(r"[();,:\[\]]|(?<=\w{5})\.\s", _NOT_AN_SD.sub(r"\1", text[:400])):
        words = _DENIED.sub("", plain(clause))
        found, rest = ({_CODES[words]}, []) if with_codes and words in _CODES else _facts_in(words)
        is_whole = is_whole and not rest
        if not rest or (_UNMISTAKABLE.search(words) and not _ASIDE.search(words)):
            facts |= found
        elif "standardised" in found and _UNMISTAKABLE.match(words):
            facts.add("standardised")  # however it was computed
        elif not _ASIDE.search(words):
            facts |= found & set(ANALYSIS_SETS)
    if not is_whole and len(text) < 50 and _OTHER_MEASURE.fullmatch(plain(text.partition("(")[0])):
        facts.add("other measure")
    if _ADULTS.fullmatch(plain(text)):
        facts.add("adults")
    if "ci" in facts:
        facts |= level_in(text)
    sides = () if is_whole else sides_of(text)
    if len(sides) == 2 and all(map(is_time, sides)) and any(map(is_baseline, sides)):
        is_backwards = is_baseline(sides[0]) and "minus" in text.lower()
        return Said(frozenset(["reduction" if is_backwards else "change"]), True)
    return Said(frozenset(facts), is_whole, sides)


def time_fact(text: str) -> set[str]:
    """Return the fact ``baseline`` or ``later``, if a text names a visit and little else."""
    text = re.sub(r"(?i)\b(value|score|mean|characteristic|result|outcome)s?\b|\bdata\b", "", text)
    return {"baseline"} if is_baseline(text) else {"later"} if is_time(text) else set()


def _facts_in(text: str) -> tuple[set[str], list[str]]:
    facts: set[str] = set()
    if text.count(" ") > 3 and not _ANY.search(text):
        return facts, [text]  # most notes say nothing of the figures, and need no more work
    for pattern, fact in _PATTERNS:
        text, count = pattern.subn(" ", text)
        if count:
            facts.update(fact.split("+"))
    phrases = phrases_in(text)
    rest = [word for word in phrases.rest if word not in _FILLER and not _IDLE.fullmatch(word)]
    return facts | phrases.facts, rest
