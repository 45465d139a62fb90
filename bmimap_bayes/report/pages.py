"""Writing a result as one HTML page."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from bmimap_bayes.bayes.fit.result import Fit, notes_of, parts_of, protected_files
from bmimap_bayes.common.alongside import alongside
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.files import PathLike, staged_file
from bmimap_bayes.common.text import counted
from bmimap_bayes.report import filters, gallery, row_concerns, write_up
from bmimap_bayes.report.fit_page import fit_context, target_title
from bmimap_bayes.report.nma_page import nma_context
from bmimap_bayes.synthesis.contrasts.review import input_files
from bmimap_bayes.synthesis.pooling.nma_result import Nma
from bmimap_bayes.synthesis.pooling.plots.effects import in_prose
from bmimap_bayes.synthesis.pooling.plots.lines import estimate
from bmimap_bayes.validation.scorecard import Validation, predictions_of

Pictures = Callable[[], dict[str, str]]
_MOST_CASES = 300
_FILTERS = (
    counted,
    estimate,
    in_prose,
    filters.as_reported,
    filters.fixed,
    filters.p_value,
    filters.percent,
    filters.scale_name,
    filters.shift,
    filters.source_name,
)


def write_report(result: Fit | Validation | Nma, path: PathLike) -> None:
    """Write a result as one HTML page that needs no other file and no network.

    Parameters
    ----------
    result : Fit, Validation or Nma
        What to report.
    path : path
        The page.
    """
    if not isinstance(result, Fit | Validation | Nma):
        raise InputError(
            f"a report needs the result of fit, validate or nma; got {type(result).__name__}"
        )
    _write(result, path, partial(gallery.pictures_of, result))


@contextmanager
def reporting(result: Fit | Validation | Nma, path: PathLike) -> Iterator[None]:
    """Write the page after a block of other work, during which a second core draws its plots."""
    names = gallery.on_page(result)
    with alongside(partial(gallery.pictures_of, result), is_worth_it=bool(names)) as pictures:
        yield
        _write(result, path, pictures)


def _write(result: Fit | Validation | Nma, path: PathLike, pictures: Pictures) -> None:
    if isinstance(result, Fit):
        render("fit", path, protected_files(result), _mapping_context(result), pictures)
    elif isinstance(result, Validation):
        fit, truth = predictions_of(result)
        context = _mapping_context(fit, truth) | {"validation": result}
        render("validation", path, protected_files(fit), context, pictures)
    else:
        render("nma", path, input_files(result.contrasts), nma_context(result), pictures)


def _mapping_context(fit: Fit, truth: Array | None = None) -> dict[str, Any]:
    table = parts_of(fit)[0]
    return {
        "arm_table": table,
        "chart": target_title(fit),
        "concerns": row_concerns.of_rows(table, notes_of(fit)),
        "fit": fit_context(fit, truth),
        "paragraphs": [write_up.mapping_text(fit, held_out=truth is not None)],
    }


def _plot(name: str, description: str) -> Markup:
    """Hold a plot's place, so that the page can be laid out while the plots are being drawn."""
    return Markup('<svg class="plot" role="img" aria-label="{}"<plot:{}>').format(description, name)


class _Sections:
    """Writes a section's heading, and remembers it for the contents."""

    def __init__(self) -> None:
        self.headings: dict[str, str] = {}

    def __call__(self, name: str, heading: str) -> Markup:
        self.headings[name] = heading
        return Markup('<h2 id="{}">{}</h2>').format(name, heading)


def render(
    template: str,
    path: PathLike,
    inputs: Iterable[Path],
    context: dict[str, Any],
    pictures: Pictures,
) -> None:
    """Fill a template, escaping every value, and write it atomically."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {function.__name__: function for function in _FILTERS}
    environment.filters["rows"] = lambda table: table.to_dict("records")
    environment.tests["known"] = pd.notna
    page = environment.get_template(f"{template}.html").render(
        context,
        section=_Sections(),
        plot=_plot,
        most_cases=_MOST_CASES,
        references=write_up.REFERENCES,
        versions=write_up.versions(),
    )
    drawn = pictures()  # matplotlib has escaped their text, and no user's text can hold a "<"
    page = re.sub(r"<plot:([\w-]+)>", lambda place: drawn[place[1]], page)
    with staged_file(path, inputs) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
