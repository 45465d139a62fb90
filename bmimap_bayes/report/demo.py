"""The whole job on the bundled example."""

from importlib.resources import files
from typing import Any

from bmimap_bayes.bayes.fit.many_arms import fit
from bmimap_bayes.common.files import PathLike, staged_folder
from bmimap_bayes.report.pages import mapping_context, nma_context, render
from bmimap_bayes.synthesis.pooling.analysis import nma
from bmimap_bayes.synthesis.pooling.result import Nma
from bmimap_bayes.validation.pairs import TRUTH_COLUMNS
from bmimap_bayes.validation.simulator import EFFECTS

REVIEW = "simulated_review.csv"


def demo(folder: PathLike = "bmimap-demo", *, report: bool = True, **options: Any) -> Nma:
    """Map and pool a simulated review whose truth is known.

    Parameters
    ----------
    folder : path
        Gets the review, its fit, the network meta-analysis in ``nma/``, and ``report.html``.
    report : bool
        Whether to write the page.
    **options
        Those of `fit`.

    Returns
    -------
    Nma
    """
    with staged_folder(folder) as scratch:
        (scratch / REVIEW).write_bytes(files(__package__).joinpath(REVIEW).read_bytes())
        mapped = fit(scratch / REVIEW, **options)
        pooled = nma(mapped, workers=options.get("workers"))
        mapped.save(scratch)
        pooled.save(scratch / "nma")
        if report:
            truth = mapped.summary[list(TRUTH_COLUMNS)].to_numpy(dtype=float).T
            context = mapping_context(mapped, truth) | nma_context(pooled)
            context["true_effects"] = EFFECTS
            render("demo", scratch / "report.html", mapped, context)
    return pooled
