"""The names that papers give the built-in charts."""

import re
from functools import lru_cache

from bmimap_bayes.common.text import words_of

# For each chart: the words that name it, and the years and other words that may stand with them.
_VOCABULARY = {
    "cdc": ("cdc|uscdc|kuczmarski|ogden", "2000 2002 us usa nchs"),
    "cdc2022": (
        "(?=.*(cdc|hales))(?=.*(2022|extended))",
        "cdc hales wei 2000 2020 2022 extended us usa",
    ),
    "who": ("who|oms|onis", "2006 2007 de onis anthro anthroplus plus mgrs multicentre study"),
    "who_restricted": ("(?=.*who)(?=.*restricted)", "who 2006 2007 restricted"),
    "iotf": (
        "iotf|(?=.*cole)(?=.*(2000|2012|lobstein))",
        "cole lobstein 2000 2012 extended international revised",
    ),
}
_SPELLED_OUT = {
    r"cent(er|re)s? for diseases? control( and prevention)?": "cdc",
    r"world health organi[sz]ation": "who",
    r"international obesity task ?force|world obesity( federation)?": "iotf",
    r"\biotf\b|\bwof\b": "iotf",
}
_FILLER = "the and et al growth chart charts reference references standard standards curve curves "
_FILLER += "child children bmi for age cut off offs cutoff cutoffs points criteria lms data"


_OTHER_CHARTS = re.compile(
    r"\b(uk ?(19)?90|uk who|british|flemish|kromeyer|kiggs|nchs|fredriks|cacciari|orbegozo|wgoc)"
)


def looks_like_chart(name: str) -> bool:
    """Tell whether a name is that of a built-in chart, or of a well-known national one."""
    return bool(built_in_name(name) or _OTHER_CHARTS.search(" ".join(words_of(name[:200].lower()))))


@lru_cache(maxsize=1024)
def built_in_name(name: str) -> str | None:
    """Recognise ``Cole 2012`` or ``WHO growth reference``.

    Every word must fit, since ``Cole 1995``, ``UK-WHO`` and ``WHO 1995`` are other charts.
    """
    text = " ".join(words_of(name[:200].lower()))
    for phrase, short in _SPELLED_OUT.items():
        text = re.sub(phrase, short, text)
    for chart, (naming, others) in _VOCABULARY.items():
        allowed = {*naming.split("|"), *others.split(), *_FILLER.split()}
        if re.search(naming, text) and set(text.split()) <= allowed:
            return chart
    return None
