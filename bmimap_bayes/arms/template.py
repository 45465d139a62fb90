"""A blank extraction sheet."""

from pathlib import Path

from bmimap_bayes.arms import words
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.files import PathLike, staged_file
from bmimap_bayes.growth.library import ChartLibrary

_GUIDE = {
    "study": "The trial's name, the same on all its rows.",
    "arm": "The arm's name within the trial.",
    "treatment": "The node of the network. Empty: the arm's name.",
    "time": "baseline, or a label for the follow-up.",
    "followup_months": "Months since baseline.",
    "scale": "What was measured. Percentiles are 0-100; a proportion is 0-1 and needs a cutoff.",
    "statistic": "level (the default), change from baseline, adjusted follow-up, or difference "
    "from the arm whose difference is left empty.",
    "mean": "As reported.",
    "sd": "The SD between children. Not the SE.",
    "se": "The SE of the mean, if there is no SD.",
    "ci_lower": "The 95% interval's lower limit, if there is no SD or SE.",
    "ci_upper": "The 95% interval's upper limit.",
    "n": "Children measured in this arm at this time.",
    "cutoff": "For a proportion: the percentile that the children are above.",
    "age_mean": "Years, at baseline, on every row. Needed for BMI.",
    "age_sd": "Years.",
    "age_min": "Years, if there is no mean age.",
    "age_max": "Years, if there is no mean age.",
    "prop_male": "Share of boys, 0-1. Empty: 0.5.",
    "chart": "The growth reference. Empty: cdc for the US, else iotf.",
    "chart_reported": "no, if the chart is your guess.",
    "country": "Used only to choose a chart.",
    "clusters": "Clusters in this arm, for a cluster trial.",
    "icc": "Intracluster correlation. Empty: 0.02.",
    "sd_cluster_adjusted": "yes, if the SD or SE was inflated for clustering.",
}
_TEXT_COLUMNS = ("study", "arm", "treatment", "time", "age_mean")  # or Excel makes 8-12 a date
_ROWS = 2000


def write_template(path: PathLike, *, charts: PathLike | None = None) -> None:
    """Write an Excel sheet to fill in, with drop-down lists and a note on each column.

    Parameters
    ----------
    path : path
        Ends in ``.xlsx``. An existing file is refused, since it may have been filled in.
    charts : path, optional
        A folder of your own LMS tables, to offer in the list of charts.
    """
    from openpyxl import Workbook
    from openpyxl.comments import Comment
    from openpyxl.styles import Font
    from openpyxl.worksheet.datavalidation import DataValidation

    target = Path(path)
    if target.suffix.lower() != ".xlsx" or target.exists():
        raise InputError(f"{target} exists or does not end in .xlsx. Choose a new .xlsx name.")
    choices = {
        "scale": dict.fromkeys(words.SCALES.values()),
        "statistic": dict.fromkeys(words.STATISTICS.values()),
        "chart": [name for name in ChartLibrary.open(charts).names if name.isidentifier()],
        "chart_reported": ["yes", "no"],
        "sd_cluster_adjusted": ["yes", "no"],
    }
    book = Workbook()
    sheet, guide = book.active, book.create_sheet("notes")
    sheet.title, sheet.freeze_panes = "arms", "C2"
    guide.append(["One row for each arm, time point and scale. Leave unknown cells empty."])
    guide.column_dimensions["A"].width = 22
    for number, (name, advice) in enumerate(_GUIDE.items(), start=1):
        guide.append([f"Column {name}", advice])
        cell = sheet.cell(1, number, name)
        cell.font, cell.comment = Font(bold=True), Comment(advice, "bmimap", height=90, width=260)
        column = sheet.column_dimensions[cell.column_letter]
        column.width = max(len(name) + 3, 12)
        if name in _TEXT_COLUMNS:
            column.number_format = "@"
        if name in choices:
            options = DataValidation(
                "list", formula1=f'"{",".join(choices[name])}"', allow_blank=True
            )
            options.add(f"{cell.column_letter}2:{cell.column_letter}{_ROWS}")
            sheet.add_data_validation(options)
    with staged_file(target) as scratch:
        book.save(scratch)
