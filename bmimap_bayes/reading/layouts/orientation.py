"""Naming a line's two arms from a cell such as ``Diet vs Control``."""

from bmimap_bayes.common.notes import Kind
from bmimap_bayes.common.text import label_key
from bmimap_bayes.reading.layouts.pairs import Pair
from bmimap_bayes.reading.vocabulary.synonyms import is_control, is_missing


def name_arms(pair: Pair) -> None:
    """Name the arms that no column names. `rows.honouring` checks those that one does."""
    cell = next((each for each in pair.first.row.said if each.comparison), None)
    if cell is None:
        return
    for entry in pair:
        for column in ("arm", "treatment"):
            if entry.cells.get(column) == cell.text:
                entry.cells[column] = None
    typed = [entry.cells.get("arm") or entry.cells.get("treatment") for entry in pair]
    if all(typed):
        return
    if len(cell.comparison) > 2:
        problem = f"{cell.text!r} does not say which two arms the row compares. Name those two"
        for entry in pair:
            place = f"row {entry.row.numbers[0]}, column {cell.header}"
            entry.row.notes.fail(f"{place}: {problem}", Kind.CONTRADICTION)
        return
    names = list(cell.comparison)
    keys = [None if is_missing(label) else label_key(str(label)) for label in typed]
    is_control_first = is_control(names[0]) and not is_control(names[1])
    if (
        label_key(names[1]) == keys[0]
        or label_key(names[0]) == keys[1]
        or (is_control_first and (any(typed) or (_has_roles(pair) and not pair.is_difference)))
    ):
        names.reverse()
    elif is_control_first and _has_roles(pair):
        _swap_counts(pair)
    for entry, name, label in zip(pair, names, typed, strict=True):
        entry.cells["arm"] = label or name


def _has_roles(pair: Pair) -> bool:
    """Tell headers that say ``intervention`` and ``control`` from those that only number arms."""
    hints = pair.second.row.hints or {}
    own = [hints[name] for name in ("mean", "median", "n") if name in hints]
    return not any("numbered" in each for each in own)


def _swap_counts(pair: Pair) -> None:
    """Give the control's counts to the first arm, on which its difference stands."""
    first, second = pair.first.cells, pair.second.cells
    for name in ("n", "clusters"):
        if name in first or name in second:
            first[name], second[name] = second.get(name), first.get(name)
