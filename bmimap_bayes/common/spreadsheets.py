"""The cells of .xlsx, .xls and .ods workbooks, with what calamine passes over put back."""

import datetime
import html
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

from bmimap_bayes.common import defaults
from bmimap_bayes.common.errors import InputError

ZIP_MARK = b"PK\x03\x04"
XLS_MARK = b"\xd0\xcf\x11\xe0"
RESAVE = "Save it as .xlsx or as CSV UTF-8."
_MOST_CELLS = 20_000_000  # a sheet is held as one block, from its first cell to its last
_MOST_TITLE_ROWS = 50
_FILLED = rb'"[^>]*(?<!/)>'
_WIDE_CELL = re.compile(rb'c r="([A-Z]{2,3})\d+' + _FILLED)
_DEEP_CELL = re.compile(rb'c r="[A-Z]+(\d{5,})' + _FILLED)
_FORMULA_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"([^>]*)><f[^>]*?(?:/>|>([^<]*)</f>)(?:<v[^>/]*>([^<]*)</v>)?'
)
_ERROR_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"[^>]*>(?:<f[^>]*>[^<]*(?:</f>)?)?<v>([^<]*)'
)
_REPEATED_ODS_ROW = re.compile(
    rb'number-rows-repeated="(\d{5,})"[^>]*>(.{0,2000}?)</table:table-row'
)

Position = tuple[int, int]


class Page(NamedTuple):
    """One visible sheet: where it is, its name, and its cells from A1 on."""

    place: str
    name: str
    rows: list[list[Any]]


def open_archive(content: bytes, name: str) -> zipfile.ZipFile:
    """Open a zip file, unless it would unpack to too much."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"{name} is not a readable Excel workbook or zip. {RESAVE}") from error
    if sum(item.file_size for item in archive.infolist()) > defaults.MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name} unpacks to over the limit of {defaults.MAX_UNPACKED_BYTES // 2**20} MB. "
            "Save the sheet that is needed as CSV."
        )
    return archive


def read_pages(content: bytes, name: str) -> list[Page]:
    """Read a workbook's visible sheets."""
    try:
        return list(_pages(content, name))
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # damage can fail zip or XML, or make calamine panic
        if content.startswith(XLS_MARK):
            problem = "is a damaged, very old or password-protected Excel file"
        else:
            problem = "is not a readable Excel workbook"
        raise InputError(f"{name} {problem}. {RESAVE}") from error


def _pages(content: bytes, name: str) -> Iterator[Page]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    archive = open_archive(content, name) if content.startswith(ZIP_MARK) else None
    parts, is_uncalculated = _parts_of(archive, name) if archive else ({}, False)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for about in book.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet or about.visible != SheetVisibleEnum.Visible:
            continue
        place = f"{name}, sheet '{about.name}'" if len(book.sheet_names) > 1 else name
        markup = archive.read(parts[about.name]) if archive and about.name in parts else b""
        _check_size(markup, place)
        sheet = book.get_sheet_by_name(about.name)
        rows = [list(map(_as_typed, row)) for row in sheet.to_python(skip_empty_area=False)]
        for (row, column), text in _without_value(markup, is_uncalculated):
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [None] * (column + 1 - len(rows[row]))
            rows[row][column] = text
        for start, end in sheet.merged_cell_ranges or ():
            _spread_merged(rows, start, end)
        yield Page(place, about.name, rows)


def _as_typed(cell: Any) -> Any:
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < 1e15 else cell
    if type(cell) is datetime.date:
        return datetime.datetime.combine(cell, datetime.time())
    return None if cell == "" else cell


def _parts_of(archive: zipfile.ZipFile, name: str) -> tuple[dict[str, str], bool]:
    """Find each .xlsx sheet's markup, and whether the formulas are left for Excel to work out."""
    if "content.xml" in archive.namelist():
        for _, cells in _REPEATED_ODS_ROW.findall(archive.read("content.xml")):
            if b"value-type" in cells:
                raise too_many_rows(name)
    if "xl/workbook.xml" not in archive.namelist():
        return {}, False
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    parts = {
        sheet.get("name", ""): posixpath.join("xl", targets[value]).lstrip("/")
        for sheet in book.iterfind(".//{*}sheet")
        for key, value in sheet.attrib.items()
        if key.endswith("}id")
    }
    flags = [each.get("fullCalcOnLoad") for each in book.iterfind("{*}calcPr")]
    return parts, "1" in flags or "true" in flags


def too_many_rows(place: str) -> InputError:
    """Refuse a sheet for its length."""
    return InputError(f"{place} is over the limit of {defaults.MAX_ROWS:,} rows. Split it.")


def _check_size(markup: bytes, place: str) -> None:
    """Refuse a sheet that is too large before it is parsed."""
    filled = markup.count(b"</v></c></row>") + markup.count(b"</is></c></row>")
    if filled > defaults.MAX_ROWS + _MOST_TITLE_ROWS:
        raise too_many_rows(place)
    width = max(map(_column_number, set(_WIDE_CELL.findall(markup))), default=20)
    depth = max(map(int, _DEEP_CELL.findall(markup)), default=0)
    if width > defaults.MAX_COLUMNS:
        raise InputError(
            f"{place} is over the limit of {defaults.MAX_COLUMNS:,} columns. Delete those that are "
            "not needed."
        )
    if width * depth > _MOST_CELLS:
        raise InputError(
            f"{place} reaches row {depth:,} and column {width:,}, which is over the limit of "
            f"{_MOST_CELLS:,} cells. Delete stray cells, or split it."
        )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**power for power, letter in enumerate(reversed(letters)))


def _without_value(markup: bytes, is_uncalculated: bool) -> Iterator[tuple[Position, str]]:
    """Yield errors, and formulas never calculated, which must not pass for blanks or zeros."""
    for column, row, error in _ERROR_CELL.findall(markup) if b't="e"' in markup else ():
        yield (int(row) - 1, _column_number(column) - 1), error.decode()
    for column, row, kind, formula, value in _FORMULA_CELL.findall(markup):
        is_blank_text = not value and b't="str"' in kind
        if not is_blank_text and (not value or (is_uncalculated and value == b"0")):
            yield (int(row) - 1, _column_number(column) - 1), f"={html.unescape(formula.decode())}"


def _spread_merged(rows: list[list[Any]], start: Position, end: Position) -> None:
    """Give each row of a merged cell its value."""
    top, column = start
    if top >= len(rows) or column >= len(rows[top]):
        return
    for row in rows[top + 1 : end[0] + 1]:
        if column < len(row) and any(cell is not None for cell in row):
            row[column] = rows[top][column]
