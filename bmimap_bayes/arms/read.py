"""Reading any accepted sheet as arms."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from bmimap_bayes.arms import fill
from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.arms.columns import check_renames, meaning_of
from bmimap_bayes.arms.given import given_frame
from bmimap_bayes.arms.grid import Grid, Row
from bmimap_bayes.arms.parse import Parsed, parse_grid
from bmimap_bayes.arms.parts import settle_parts
from bmimap_bayes.arms.reconstruct import reconstruct
from bmimap_bayes.arms.saved import is_saved_fit, read_saved_inputs
from bmimap_bayes.arms.sources import Opener, no_mean_error
from bmimap_bayes.arms.table import ADDED_COLUMNS, ArmTable
from bmimap_bayes.common.defaults import MAX_ROWS
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.files import PathLike
from bmimap_bayes.common.text import counted, label_key, listed, squash
from bmimap_bayes.growth.library import ChartLibrary

Sheets: TypeAlias = PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame]
Source: TypeAlias = Sheets | ArmTable


def read_arms(
    source: Sheets,
    *,
    charts: PathLike | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    studies: PathLike | pd.DataFrame | None = None,
    defaults: Mapping[str, object] | None = None,
    encoding: str | None = None,
) -> ArmTable:
    """Read, check and reconstruct trial arms.

    Parameters
    ----------
    source : path, DataFrame or a list of them
        CSV, TSV or Excel, as an arm table, a wide workbook or a RevMan export; or a saved fit.
    charts : path, optional
        A folder of your own LMS tables.
    sheet : str, optional
        The workbook's sheet, where several hold arms.
    columns : mapping, optional
        Your header to ours, for those that are not recognised.
    studies : path or DataFrame, optional
        One row per study, to fill in scale, age, sex, chart and the like.
    defaults : mapping, optional
        Values for cells that are still empty, such as ``{"scale": "bmi", "age_mean": 9.5}``.
    encoding : str, optional
        The code page of text files that are not Unicode.

    Returns
    -------
    ArmTable
        Bad rows keep their place and carry their cause.

    Raises
    ------
    InputError
        If a file as a whole cannot be used.
    """
    items = list(source) if isinstance(source, list | tuple) else [source]
    library = ChartLibrary.open(charts)
    opener = Opener(check_renames(columns or {}), sheet, encoding)
    for item in items:
        if is_saved_fit(item):
            path, item, saved_charts = read_saved_inputs(Path(str(item)))
            library = ChartLibrary([*saved_charts, *library.own.values()], library.files)
            opener.paths.append(path)
        opener.open(item)
    if not opener.grids:
        raise no_mean_error(opener.study_sheets[0]) if items else InputError("no file was given")
    if studies is not None:
        opener.open(studies, as_studies=True)
    return _assemble(opener, defaults or {}, library)


def as_table(source: Source, charts: PathLike | None, limit: int = MAX_ROWS) -> ArmTable:
    """Read a source, unless that has been done, and refuse it if it is past a job's limit."""
    if isinstance(source, ArmTable) and charts is not None:
        raise InputError("these arms are read already. Give charts to read_arms instead.")
    table = source if isinstance(source, ArmTable) else read_arms(source, charts=charts)
    _require_at_most(len(table), limit)
    return table


def _require_at_most(rows: int, limit: int) -> None:
    if rows > limit:
        raise InputError(f"{rows:,} rows are over the limit of {limit:,}. Split them by trial.")


def _assemble(opener: Opener, defaults: Mapping[str, object], library: ChartLibrary) -> ArmTable:
    _require_at_most(sum(len(grid.rows) for _, grid in opener.grids), MAX_ROWS)
    _check_renames_used(opener)
    sheets = []
    for (layout, _), grid in zip(opener.grids, opener.arm_grids(), strict=True):
        is_typed = layout == "arms" and grid.frame is None
        sheets.append(parse_grid(grid, opener.renames, only_data=is_typed))
        if not sheets[-1].arms:
            raise InputError(f"{grid.place} has a header and no rows of data. Add the arms.")
    study_sheets = [
        parse_grid(grid, opener.renames, only_data=False) for grid in opener.study_sheets
    ]
    arms = [arm for parsed in sheets for arm in parsed.arms]
    fill.unify_labels(arms)
    _fill_gaps(sheets, study_sheets, _parse_defaults(defaults))
    reconstruct(arms, library)

    given = [given_frame(parsed) for parsed in sheets]
    extras = _stack([_extras(parsed, frame) for parsed, frame in zip(sheets, given, strict=True)])
    extras = _with_study_extras(extras.reset_index(drop=True), arms, study_sheets)
    as_typed = all(layout == "arms" for layout, _ in opener.grids)
    messages = [message for parsed in sheets for message in parsed.grid.messages]
    messages += [_account(parsed) for parsed in sheets]
    return ArmTable(
        arms, extras, _stack(given) if as_typed else None, library, opener.paths, messages
    )


def _check_renames_used(opener: Opener) -> None:
    grids = [*(grid for _, grid in opener.grids), *opener.study_sheets]
    headers = [header for grid in grids for header in grid.headers]
    unused = set(opener.renames) - set(map(squash, headers))
    if unused:
        raise InputError(f"--column: no header {listed(unused)}. There are: {listed(headers, 40)}.")


def _parse_defaults(defaults: Mapping[str, object]) -> Arm:
    for name in defaults:
        meaning = meaning_of(name)
        if meaning is None or meaning.column not in fill.STUDY_LEVEL:
            raise InputError(
                f"no default can be set for {name!r}. Use {listed(fill.STUDY_LEVEL, 20)}."
            )
    grid = Grid("the options", list(defaults), [Row((), list(defaults.values()))])
    parsed = parse_grid(grid, {}, only_data=False)
    parsed.settle()
    if parsed.arms[0].failed:
        raise InputError(parsed.arms[0].notes.failures[0])
    return parsed.arms[0]


def _fill_gaps(sheets: list[Parsed], study_sheets: list[Parsed], defaults: Arm) -> None:
    for parsed in study_sheets:
        parsed.settle()
    studies = fill.index_studies([arm for parsed in study_sheets for arm in parsed.arms])
    options = [name for name in fill.STUDY_LEVEL if getattr(defaults, name) not in (None, "")]

    def fill_in(arms: list[Arm], columns: Sequence[str]) -> None:
        for arm in arms if studies or options else ():
            if study := studies.get(label_key(arm.study)):
                fill.fill_from(arm, study, columns, "the study sheet")
            elif studies:
                arm.notes.remark("this study is not in the study sheet")
            fill.fill_from(arm, defaults, [name for name in columns if name in options], "options")

    for parsed in sheets:
        # A sheet's units depend on its scales, and must not be applied to what is filled in.
        fill_in(parsed.arms, fill.STUDY_LEVEL[:2])
        parsed.settle()
        settle_parts(parsed.arms)
        fill.fill_within_studies(parsed.arms, parsed.continuations)
        fill_in(parsed.arms, fill.STUDY_LEVEL[2:])
        if not any(arm.scale or "scale" in arm.unread for arm in parsed.arms):
            raise InputError(
                f"{parsed.grid.place}: no row has a scale. Add the column scale (bmi, percentile, "
                "zbmi or proportion), or give --scale."
            )


def _extras(parsed: Parsed, given: pd.DataFrame) -> pd.DataFrame:
    ours = ADDED_COLUMNS if "assumed_values" in parsed.positions else ()
    unknown = [
        position
        for position, header in enumerate(parsed.grid.headers)
        if position not in parsed.positions.values() and header not in ours
    ]
    return given.iloc[:, unknown]


def _with_study_extras(
    extras: pd.DataFrame, arms: list[Arm], study_sheets: list[Parsed]
) -> pd.DataFrame:
    for parsed in study_sheets:
        own = _extras(parsed, given_frame(parsed))
        own = own.set_axis([label_key(arm.study) for arm in parsed.arms])
        own = own.loc[~own.index.duplicated(), ~own.columns.isin(extras.columns)]
        joined = own.reindex([label_key(arm.study) for arm in arms]).reset_index(drop=True)
        extras = pd.concat([extras, joined], axis=1)
    return extras


def _stack(frames: list[pd.DataFrame]) -> pd.DataFrame:
    numbered = []
    for frame in frames:
        repeat = frame.columns.to_series().groupby(level=0).cumcount().to_numpy()
        names = [
            f"{name}.{k}" if k else name for name, k in zip(frame.columns, repeat, strict=True)
        ]
        numbered.append(frame.set_axis(names, axis=1))
    return numbered[0] if len(numbered) == 1 else pd.concat(numbered, ignore_index=True)


def _account(parsed: Parsed) -> str:
    rows = {row for arm in parsed.arms for row in arm.rows}
    used = {row for arm in parsed.arms if not arm.failed for row in arm.rows}
    return (
        f"{parsed.grid.place}: {counted(len(rows), 'row')} of data, {len(used):,} used and "
        f"{len(rows - used):,} set aside."
    )
