"""The layout of Davies, Ades and Higgins's workbooks: one row compares two arms."""

from collections.abc import Iterator
from typing import NamedTuple

from bmimap_bayes.arms.arm import BASELINE, grouped
from bmimap_bayes.arms.cells import read_number
from bmimap_bayes.arms.grid import Grid, Record, Row, grid_of_records
from bmimap_bayes.arms.notes import Kind, Notes
from bmimap_bayes.arms.words import is_missing
from bmimap_bayes.common.sheets import Cell
from bmimap_bayes.common.text import label_key, squash

HEADERS = ("study", "measure", "time", "Aarm", "Barm", "BFmean0A", "BFsd0A", "BFmean0B")
TEST_SET = "paper_test_set"
_SHARED = {
    "scale": "measure",
    "icc": "ICC",
    "age_mean": "Mean_Age",
    "age_sd": "SD_Age",
    "percent_male": "Prop_Male",
    "country": "country",
    "chart": "chart",
    "chart_reported": "chart_ref",
}


class _Result(NamedTuple):
    """One kind of result: its headers, with {} for the arm, and its word in ``test_type``."""

    word: str
    statistic: str
    mean: str
    sd: str
    n: str


_RESULTS = (
    _Result("baseline", "level", "BFmean0{}", "BFsd0{}", "n{}0"),
    _Result("fu", "level", "BFmean1{}", "BFsd1{}", "n{}1"),
    _Result("cs", "change", "CSmean{}", "CSsd{}", "n{}1"),
    _Result("af", "adjusted", "AFmean{}", "AFsd{}", "n{}1"),
    _Result("md", "difference", "MDmean", "MDse", "n{}1"),
)
_Entry = tuple[Row, dict[str, Cell]]


def arms_of_wide(grid: Grid, study_suffix: str) -> Grid:
    """Split each comparison into arms, and keep once what several comparisons repeat."""
    entries: list[_Entry] = []
    study = None
    for row, record in grid.records():
        if record["measure"] is None and record["Aarm"] is None:
            grid.messages.append(f"{grid.place}, row {row.numbers[0]}: set aside as a note.")
            continue
        study = record["study"] or study
        label = {"study": f"{study or ''} {study_suffix}".strip()}
        made = [(part, label | cells) for part, cells in _split(row, record)]
        if not made:
            row.notes.fail(f"{grid.place}, row {row.numbers[0]}: no mean in any column. Add one")
        entries += made or [(row, label)]
    return grid_of_records(grid, _merged(entries))


def _says(cell: Cell, word: str) -> bool:
    return squash(str(cell)) == word


def _split(row: Row, record: Record) -> Iterator[_Entry]:
    from_prevalence = _says(record["Map_outcome"], "proportion")
    tested = _says(record["MAP_test"], "y") and not from_prevalence
    tested_results = label_key(str(record["test_type"])).split(" and ")
    for side in "AB":
        for result in _RESULTS:
            if is_missing(record[result.mean.format(side)]):
                continue
            origins = _origins(result, side)
            cells = {column: record[header] for column, header in origins.items()}
            if result.word == "baseline":
                cells |= {"time": BASELINE, "followup_months": 0, "baseline_for": record["time"]}
            cells["statistic"] = result.statistic
            cells["z_from_prevalence"] = "yes" if from_prevalence else None
            cells[TEST_SET] = "yes" if tested and result.word in tested_results else "no"
            notes = row.notes.copy()
            cells |= _clustering(record, result, not is_missing(cells["clusters"]), notes)
            yield Row(row.numbers, [], notes, origins | {"prop_male": "Prop_Male"}), cells


def _clustering(record: Record, result: _Result, is_counted: bool, notes: Notes) -> dict[str, Cell]:
    """Say whether a result allows for clusters already, and whose its ICC is."""
    cells: dict[str, Cell] = {"sd_cluster_adjusted": None}
    if _says(record["calcICC"], "n") and not is_missing(record["ICC"]):
        cells["assumed_values"] = "icc"
    if result.word in label_key(str(record["UnAdj_cluster"])).split(" and "):
        cells["sd_cluster_adjusted"] = "yes"
    if not _says(record["CRCT"], "y"):
        return cells
    # CA is Y where the reported result still needs adjusting for clusters.
    reported = label_key(str(record["result"])).replace("adjusted fu", "af").split(" and ")
    if _says(record["CA"], "y"):
        cells["sd_cluster_adjusted"] = "no"
    elif _says(record["CA"], "n") and result.word in reported and is_counted:
        if result.statistic == "level" and _says(record["Map_ReqUnAdj"], "n"):
            notes.remark("the reviewers took the SD as it is, with no design effect", Kind.DERIVED)
            cells |= {"icc": 0, "assumed_values": None}
        else:
            cells["sd_cluster_adjusted"] = "yes"
    if not is_counted and not _says(record["CA"], "n"):
        problem = "a cluster trial with no count of clusters is taken as unclustered"
        notes.warn(problem, Kind.MISSING)
    return cells


def _origins(result: _Result, side: str) -> dict[str, str]:
    origins = {"arm": f"{side}arm", "treatment": f"{side}int", "time": "time"}
    origins |= {"followup_months": "fu_months", "n": result.n.format(side)}
    if result.statistic != "difference":
        origins |= {"mean": result.mean.format(side), "sd": result.sd.format(side)}
    elif side == "A":
        origins |= {"mean": result.mean, "se": result.sd}
    return origins | {"clusters": f"n{side}c"} | _SHARED


def _labels(entry: _Entry, *columns: str) -> tuple[str, ...]:
    return tuple(label_key(str(entry[1].get(column))) for column in columns)


def _merged(entries: list[_Entry]) -> list[_Entry]:
    def identity(entry: _Entry) -> tuple[object, ...]:
        figures = [read_number(entry[1].get(column)) for column in ("n", "mean", "sd", "se")]
        return *_labels(entry, "study", "arm", "scale", "time", "statistic"), *figures

    merged = []
    for (row, cells), *repeats in grouped(entries, identity).values():
        times = [cells.get("baseline_for")]
        for other_row, other in repeats:
            row.numbers += other_row.numbers
            row.notes += other_row.notes
            times.append(other.get("baseline_for"))
            cells |= {name: cell for name, cell in other.items() if cells.get(name) is None}
            if other.get(TEST_SET) == "yes":
                cells[TEST_SET] = "yes"
        cells["baseline_for"] = "; ".join(dict.fromkeys(map(str, filter(None, times)))) or None
        merged.append((row, cells))
    baselines = [entry for entry in merged if entry[1].get("time") == BASELINE]
    for rivals in grouped(baselines, lambda each: _labels(each, "study", "arm", "scale")).values():
        if len(rivals) == 1:
            rivals[0][1]["baseline_for"] = None
    return merged
