"""What a header that is none of ours says its cells are about."""

import re
from functools import lru_cache
from typing import NamedTuple

from bmimap_bayes.common.text import words_of

_DEFINES = re.compile(
    r"(outcome |effect |measurement )?units?( of (measure(ment)?|outcome|effect( measure)?))?|sm"
    r"|final or change|change or final"
    r"|metric|(effect( size)?|es|summary|estimate|variance|dispersion|spread|error)"
    r" (type|measure|metric|statistic)"
    r"|(type|measure) of (effect( size| measure)?|estimate|variance|dispersion|spread|error)"
)
_DESCRIBES = re.compile(
    r"((data|value|result|score|outcome|mean) )?(type|format)|type of (data|value|result|mean)s?"
    r"|(reported|expressed|presented) as|statistics?|measure|scale"
)
_COMPARES = re.compile(r"\b(compar\w+|contrast|direction|versus|vs)\b")
_ELSEWHERE = re.compile(
    r"\b(age|dose|height|waist|weight units?|cluster\w*|unit of (random|alloc|analysis|assign)\w*"
    r"|(random\w+|allocation|analysis) unit|state|region|country|location"
    r"|initials|extract(or|ed by)"
    r"|(primary|secondary|other|additional) (outcome|measure|end ?point)s?(?! units?$)"
    r"|outcomes|criteri\w+"
    r"|(in|ex)clusion|eligib\w+|original\w*|(derived|converted|calculated|mapped) from|covariates?"
    r"|adjusted for|sd source|source of sd|bias|rob|title|abstract|conclusions?|findings?|aims?)\b"
)


class Topic(NamedTuple):
    """How far a column's cells can be taken to speak of the figures beside them."""

    is_expected: bool  # it is about them, as Type is
    defines: bool  # it says what they are, as Unit does, so every cell must be understood
    is_unit: bool
    is_effect_measure: bool  # it may name what is to be pooled, and not what was typed
    compares: bool
    says_who: bool  # it says which children were analysed
    judges: bool  # it may hold a verdict such as Decrease, which says nothing of their sign
    is_for_notes: bool
    is_elsewhere: bool  # it is about something else, as Primary outcome is


@lru_cache(maxsize=1024)
def topic_of(header: str) -> Topic:
    """Read a header."""
    name = re.sub(r"^(cluster|age( and sex)?) adjusted ", "", " ".join(words_of(header)))
    defines = bool(_DEFINES.fullmatch(name))
    return Topic(
        is_expected=defines or bool(_DESCRIBES.fullmatch(name)),
        defines=defines,
        is_unit=defines and "unit" in name,
        is_effect_measure=bool(re.search(r"\b(effect|sm|summary)\b", name)) and "unit" not in name,
        compares=bool(_COMPARES.search(name)),
        says_who=bool(
            re.search(r"\b(population|sample|subset|analysis|cohort|participants)\b", name)
        ),
        judges=bool(re.search(r"direction|result|effect|trend|change|outcome", name)),
        is_for_notes=bool(re.search(r"note|comment|remark", name)),
        is_elsewhere=bool(_ELSEWHERE.search(name)),
    )
