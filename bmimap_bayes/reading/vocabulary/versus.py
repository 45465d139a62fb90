"""The treatments that a cell such as ``Diet vs Control`` compares, in its order."""

import re

from bmimap_bayes.reading.vocabulary.synonyms import is_control

_VERSUS = re.compile(r"\s(?:v\.?|(?i:vs\.?|versus|minus|(?:compared|relative) (?:with|to)))\s")
# These stand inside names too, so they divide only a control from what is none.
_MARKS = [re.compile(mark) for mark in (r"\s(?:[-–−/]|V|against)\s", r"\s?[-–−/:]\s?")]
_REFERENCE = re.compile(r"\s*\(ref(?:erence)?\b[.:= ]*(.+)\)$", re.IGNORECASE)
_LEAD_IN = re.compile(r"^[^:]*:\s+|^\d+(?:\.\d+)*\.?\s+(?=[A-Z])|^.*\b(?:is|are|\w+ed as)\s")
_ROLES = {
    "Experimental": re.compile(r"(intervention|treatment|experimental|ig)( group| arm)?"),
    "Control": re.compile(r"(control|cg)( group| arm)?"),
}


def sides_of(text: str, *, is_expected: bool = False) -> tuple[str, ...]:
    """Split a comparison, or return nothing. Where one ``is_expected``, a dash may divide it."""
    text = _REFERENCE.sub(r" vs \1", text[:200].replace("_", " "))
    sides = _names(_VERSUS.split(text))
    for mark in _MARKS:
        parts = () if sides else _names(mark.split(text))
        has_one_control = len(parts) == 2 and is_control(parts[0]) != is_control(parts[1])
        if has_one_control and (is_expected or set(parts) == set(_ROLES)):
            sides = parts
    return sides


def _names(sides: list[str]) -> tuple[str, ...]:
    if len(sides) < 2:
        return ()
    if sides[-1].count(")") > sides[-1].count("("):  # MD (Diet vs Control)
        sides[0], sides[-1] = sides[0].rpartition("(")[2], sides[-1].rpartition(")")[0]
    names = [side.strip(" .") for side in [_LEAD_IN.sub("", sides[0]), *sides[1:]]]
    if sorted(names) == ["C", "I"]:
        names = [f"{name}G" for name in names]
    return tuple(role_of(name) or name for name in names) if all(names) else ()


def role_of(name: str) -> str:
    """Return ``Experimental`` or ``Control`` for a name that says no more than that."""
    return next((role for role, form in _ROLES.items() if form.fullmatch(name.lower())), "")
