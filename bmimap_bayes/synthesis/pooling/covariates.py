"""Study-level covariates of the network meta-analysis."""

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from bmimap_bayes.arms.table import arms_of
from bmimap_bayes.common.arrays import floats
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.sheets import tidy
from bmimap_bayes.common.text import label_key, listed, squash
from bmimap_bayes.reading.cells import read_number
from bmimap_bayes.reading.words import is_missing
from bmimap_bayes.synthesis.contrasts.review import Contrasts, arm_table_of, trials_of

MAX_CATEGORIES = 12
_LEAVE_OUT = "or leave those studies out with --exclude"


def study_covariates(contrasts: Contrasts, names: Sequence[str]) -> pd.DataFrame:
    """Return each used study's covariates, from its rows at the time and on the scale used.

    Numbers are averaged. A column of labels becomes a column of 0 and 1, ``name=label``, for each
    label but the commonest.
    """
    trials = trials_of(contrasts)
    values = pd.DataFrame(index=[trial.study for trial in trials])
    if not names:
        return values
    table, arms = arm_table_of(contrasts).table, arms_of(arm_table_of(contrasts))
    columns = {squash(str(column)): column for column in table}
    rows_of = grouped(range(len(arms)), lambda row: arms[row].study)
    for key, name in {squash(name): name for name in names}.items():
        if key not in columns:
            raise InputError(f"no column {name!r} for a covariate. There are: {listed(table, 60)}.")
        cells, found = [tidy(cell) for cell in table[columns[key]]], {}
        for trial in trials:
            rows = [row for row in rows_of[trial.study] if not _is_empty(cells[row])]
            at_time = [row for row in rows if arms[row].time == trial.time]
            on_scale = [row for row in at_time if arms[row].scale == trial.scale]
            found[trial.study] = [cells[row] for row in on_scale or at_time or rows]
        if missing := [study for study, own in found.items() if not own]:
            raise InputError(
                f"column {name}: no value for {listed(missing)}. Give each one, {_LEAVE_OUT}."
            )
        coded = _coded(name, found)
        if coded.empty or (coded.std(ddof=0) < 1e-12).any():
            raise InputError(f"column {name}: the same in every study, so it explains nothing.")
        values = values.join(coded)
    return values


def _is_empty(cell: object) -> bool:
    return is_missing(cell) or pd.isna(cell)


def _coded(name: str, cells: dict[str, list[object]]) -> pd.DataFrame:
    numbers = {study: [read_number(cell).value for cell in own] for study, own in cells.items()}
    worded = [study for study, own in numbers.items() if None in own]
    if not worded:
        return pd.DataFrame({name: {study: floats(own).mean() for study, own in numbers.items()}})
    if len(worded) < len(cells):
        raise InputError(
            f"column {name}: no number for {listed(worded)}, though other studies have one. Give "
            f"every study a number or every study a label, {_LEAVE_OUT}."
        )
    keys = {study: {label_key(str(cell)) for cell in own} for study, own in cells.items()}
    if mixed := [study for study, own in keys.items() if len(own) > 1]:
        raise InputError(f"column {name}: several labels in {listed(mixed)}. Give a study one.")
    category = pd.Series({study: min(own) for study, own in keys.items()})
    counts = Counter(category)
    if len(counts) > MAX_CATEGORIES:
        raise InputError(
            f"column {name}: {len(counts)} different labels, and a covariate takes up to "
            f"{MAX_CATEGORIES}. Group them."
        )
    spelling = {category[study]: str(own[0]) for study, own in cells.items()}
    others = sorted(counts, key=lambda key: (-counts[key], key))[1:]
    return pd.DataFrame({f"{name}={spelling[key]}": category == key for key in others}, dtype=float)
