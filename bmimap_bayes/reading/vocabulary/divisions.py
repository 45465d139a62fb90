"""What the labels of subgroups say: whether they divide an arm, so that no child is in two."""

import math
import re
from functools import lru_cache
from itertools import pairwise

from bmimap_bayes.reading.vocabulary.qualifiers import ANALYSIS_SETS, said_by
from bmimap_bayes.reading.vocabulary.synonyms import is_whole, plain
from bmimap_bayes.reading.vocabulary.time_labels import NUMBER, is_time

_RANGES = [
    re.compile(form)
    for form in (
        rf"(?P<low>{NUMBER})(?:th)? ?(?:-|to) ?<? ?(?P<high>{NUMBER})(?:th)?",
        rf"(?:<=?|≤|under|below|up to|less than|younger than) ?(?P<high>{NUMBER})(?:th)?",
        rf"(?:>=?|≥|over|above|at least|more than|older than) ?(?P<low>{NUMBER})(?:th)?",
        rf"(?P<low>{NUMBER})(?:th)? ?(?:years? )?(?:\+|(?:and|or) (?:over|above|older|more))",
    )
]
_NUMBERED = re.compile(
    r"(part|site|centre|center|cohort|school|stratum|grade|tertile|quartile|quintile)"
    r" ?(\d+|[a-z])\b"
)
_NEGATION = re.compile(r"\b(?:non|not|no|without)\b ?|\bwith\b ?")
# The levels of one factor. "Overweight" can include "obese", unless normal weight stands beside.
_FACTORS = [
    re.compile(form)
    for form in (
        r"young(er|est)?|middle|old(er|est)?",
        r"(low|high)(er|est)?|mid(dle)?|medium|moderate",
        r"urban|suburban|rural",
        r"children|adolescents",
        r"(pre |post )?pubertal|(pre|post)pubertal",
        r"boys?|girls?|males?|females?",
        r"(non hispanic )?(white|black)|african american|hispanic|latino|asian|other",
    )
]
_WEIGHT = re.compile(r"underweight|(normal|healthy)( weight)?|overweight|obes(e|ity)")
_HEAVY = re.compile(r"overweight ?(?:/|or|and|\+) ?obes(?:e|ity)")


@lru_cache(maxsize=1024)
def part_and_set(label: str) -> tuple[str, str]:
    """Split ``Overweight, completers`` into the part of the arm, if any, and the analysis set."""
    parts, facts = [], set[str]()
    for clause in re.split(r"[,;] | \(|\)$", label):
        said = said_by(clause)
        facts |= said.facts
        is_qualifier = said.is_whole and said.facts - {"proportion"}
        if clause and not (is_qualifier or is_whole(clause)):
            parts.append(clause)
    sets = [name for name in ANALYSIS_SETS if name in facts]
    is_as_typed = len(parts) > 1 and not facts
    return label if is_as_typed else ", ".join(parts), sets[-1] if sets else ""


@lru_cache(maxsize=1024)
def divide(labels: tuple[str, ...]) -> bool:
    """Tell whether subgroups plainly have no child in common."""
    texts = [plain(label) for label in labels]
    numbered = [found.groups() for text in texts if (found := _NUMBERED.match(text))]
    if len(set(numbered)) == len(texts):
        return len({stem for stem, _ in numbered}) == 1
    if any(is_time(label) and "y" not in label for label in labels):
        return False
    if all(any(form.search(text) for form in _RANGES) for text in texts):
        return _are_apart(texts)
    if len(texts) == 2 and len({_NEGATION.sub("", text) for text in texts}) == 1:
        return True
    words = [re.findall(r"[^\W_]+|[/+]", text) for text in texts]
    shared = set(words[0]).intersection(*words) - {"pubertal"}
    levels = [" ".join(word for word in each if word not in shared) for each in words]
    if any(all(map(factor.fullmatch, levels)) for factor in _FACTORS):
        return True
    if len(levels) == 2:
        levels = [_HEAVY.sub("overweight", level) for level in levels]
    has_normal = any(level.startswith(("normal", "healthy")) for level in levels)
    return has_normal and all(map(_WEIGHT.fullmatch, levels))


def _are_apart(texts: list[str]) -> bool:
    """Tell whether ranges such as ``age < 10`` and ``age 10-12`` are of one thing, and disjoint."""
    ranges, stems = [], set()
    for text in texts:
        found = next(filter(None, (form.search(text) for form in _RANGES)))
        ends = found.groupdict()
        ranges.append((float(ends.get("low", -math.inf)), float(ends.get("high", math.inf))))
        stems.add(re.sub(r"\b(?:years?|y|aged?|old)\b|\W", "", text.replace(found[0], "")))
    return len(stems) == 1 and all(one[1] <= two[0] for one, two in pairwise(sorted(ranges)))
