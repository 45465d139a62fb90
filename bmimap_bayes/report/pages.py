"""Writing a result as one HTML page."""

import base64
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd

from bmimap_bayes.bayes.fit.result import Fit, protected_files
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.files import PathLike, staged_file
from bmimap_bayes.common.text import counted
from bmimap_bayes.report import methods_text
from bmimap_bayes.report.attention import CLASHES, findings
from bmimap_bayes.report.strips import fit_context
from bmimap_bayes.synthesis.contrasts.candidates import BORROWED_LEVEL, FOLLOW_UP_ONLY
from bmimap_bayes.synthesis.contrasts.review import USED, mapping_of
from bmimap_bayes.synthesis.pooling.result import Nma, record_of
from bmimap_bayes.validation.result import Validation, predictions_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LARGEST_LEAGUE = 10
_DOUBTS = {
    BORROWED_LEVEL: "No baseline level, so the conversion borrows one",
    FOLLOW_UP_ONLY: "Follow-up only, with no adjustment for baseline",
    "correlation assumed": "Correlation with baseline assumed",
    "are pooled": "Arms of one treatment pooled",
    "left out": "Some arms left out",
    "passed over": "A later time or another scale was passed over",
    "warning:": "Rows with warnings (see the list of studies)",
}


def write_report(result: Fit | Validation | Nma, path: PathLike) -> None:
    """Write a result as one HTML page that needs no other file and no network.

    Parameters
    ----------
    result : Fit, Validation or Nma
        What to report.
    path : path
        The page.
    """
    if isinstance(result, Fit):
        render("fit", path, result, mapping_context(result))
    elif isinstance(result, Validation):
        fit, truth = predictions_of(result)
        context = {
            "validation": result,
            "findings": findings(fit),
            "fit": fit_context(fit, truth),
            "paragraphs": [methods_text.mapping_text(fit, held_out=True), *result.messages],
        }
        render("validation", path, fit, context)
    elif isinstance(result, Nma):
        render("nma", path, mapping_of(result.contrasts), nma_context(result))
    else:
        raise InputError(f"a report needs a Fit, Validation or Nma; got {type(result).__name__}")


def mapping_context(fit: Fit, truth: Array | None = None) -> dict[str, Any]:
    """Gather what a page says of a fit."""
    return {
        "findings": findings(fit),
        "fit": fit_context(fit, truth),
        "paragraphs": [methods_text.mapping_text(fit)],
    }


def nma_context(result: Nma) -> dict[str, Any]:
    """Gather what a page says of a network meta-analysis."""
    studies = result.contrasts.studies
    used = studies[studies["status"] == USED]
    described = used["design"] + used["note"]
    doubts = {
        text: list(used["study"][described.str.contains(mark, regex=False)])
        for mark, text in _DOUBTS.items()
    }
    is_small = len(result.contrasts.treatments) <= _LARGEST_LEAGUE
    return {
        "nma": result,
        "is_random": record_of(result).is_random,
        "used": used,
        "clashes": findings(mapping_of(result.contrasts)).get(CLASHES, []),
        "doubts": {text: names for text, names in doubts.items() if names},
        "league": result.league.set_index(["treatment", "versus"]) if is_small else None,
        "paragraphs": [
            methods_text.mapping_text(mapping_of(result.contrasts)),
            methods_text.nma_text(result),
        ],
    }


def render(template: str, path: PathLike, fit: Fit, context: dict[str, Any]) -> None:
    """Fill a template, escaping every value, and write it atomically."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"fixed": _fixed, "percent": _percent, "picture": _picture}
    environment.filters["counted"] = counted
    environment.tests["known"] = pd.notna
    page = environment.get_template(f"{template}.html").render(
        context,
        statuses=fit.summary["status"].value_counts().to_dict(),
        references=methods_text.REFERENCES,
        versions=methods_text.versions(),
    )
    with staged_file(path, protected_files(fit)) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _fixed(value: float, digits: int = 2) -> str:
    return "" if pd.isna(value) else f"{value:z.{digits}f}".replace("-", "−")


def _percent(value: float) -> str:
    return "" if pd.isna(value) else f"{value:.0%}"


def _picture(plot: Callable[[], "Figure"]) -> str:
    from bmimap_bayes.common.figure import png

    return "data:image/png;base64," + base64.b64encode(png(plot(), dpi=150)).decode()
