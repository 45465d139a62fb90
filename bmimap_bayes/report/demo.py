"""The whole job on the bundled example."""

from importlib.resources import files
from pathlib import Path
from typing import NamedTuple, Unpack

import pandas as pd

from bmimap_bayes.bayes.fit.many_arms import fit_with
from bmimap_bayes.bayes.fit.options import FitKeywords, FitOptions
from bmimap_bayes.bayes.fit.result import Fit
from bmimap_bayes.common.files import PathLike, staged_folder
from bmimap_bayes.common.text import listed
from bmimap_bayes.reading.columns import TRUTH_COLUMNS
from bmimap_bayes.report import methods_text
from bmimap_bayes.report.pages import render
from bmimap_bayes.report.strips import fit_context
from bmimap_bayes.report.synthesis import nma_context
from bmimap_bayes.synthesis.pooling.analysis import nma
from bmimap_bayes.synthesis.pooling.result import Nma
from bmimap_bayes.validation.simulator import EFFECTS, simulate_review

REVIEW = "simulated_review.csv"


class Demo(NamedTuple):
    """The demo's results, and its effects beside the truth and the children's own zBMI."""

    mapped: Fit
    pooled: Nma
    against_truth: pd.DataFrame

    @property
    def verdict(self) -> str:
        """Say whether the intervals hold the truth, and how much of any gap is the mapping's."""
        table = self.against_truth.set_index("treatment")
        truth = table["simulated_truth"]
        missed = table.index[~truth.between(table["lower"], table["upper"])]
        sentences = [
            f"The 95% interval misses the truth for {listed(missed)}."
            if len(missed)
            else "Every 95% interval holds the truth."
        ]
        furthest = (table["mean"] - truth).abs().idxmax()
        row = table.loc[furthest]
        sentences.append(
            f"{furthest} is furthest off, at {row['mean']:.3f} for a true {truth[furthest]:.3f}. "
            f"The same children's own zBMI, with no mapping, gives {row['own_zbmi']:.3f} "
            f"({row['own_zbmi_lower']:.3f} to {row['own_zbmi_upper']:.3f})."
        )
        if abs(row["mean"] - row["own_zbmi"]) < abs(row["own_zbmi"] - truth[furthest]):
            sentences.append("So most of that gap is chance in these trials, not mapping error.")
        return " ".join(sentences)


def demo(
    folder: PathLike = "bmimap-demo", *, report: bool = True, **options: Unpack[FitKeywords]
) -> Nma:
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
    with staged_folder(folder, command="fit", optional=["report.html"]) as scratch:
        return run_demo(scratch, report, options).pooled


def run_demo(folder: Path, report: bool, options: FitKeywords) -> Demo:
    """Write the demo's files in a folder that exists."""
    (folder / REVIEW).write_bytes(files(__package__).joinpath(REVIEW).read_bytes())
    mapped = fit_with(folder / REVIEW, FitOptions.of(options))
    pooled = nma(mapped, workers=options.get("workers"))
    mapped.save(folder)
    pooled.save(folder / "nma")
    result = Demo(mapped, pooled, _against_truth(pooled, options.get("target_chart")))
    if report:
        context = nma_context(pooled)
        context["paragraphs"].append(methods_text.mapping_text(mapped))
        context |= {
            "fit": fit_context(mapped, mapped.summary[list(TRUTH_COLUMNS)].to_numpy(float).T),
            "against_truth": result.against_truth,
            "verdict": result.verdict,
        }
        render("demo", folder / "report.html", (), context)
    return result


def _against_truth(pooled: Nma, target_chart: str | None) -> pd.DataFrame:
    # The simulated children do not depend on the scale that their trial reports.
    own = nma(simulate_review(scales=["zbmi"]), target_chart=target_chart).effects
    names = {"mean": "own_zbmi", "lower": "own_zbmi_lower", "upper": "own_zbmi_upper"}
    effects = pooled.effects[["treatment", "mean", "sd", "lower", "upper"]]
    return effects.assign(simulated_truth=effects["treatment"].map(EFFECTS)).merge(
        own[["treatment", *names]].rename(columns=names)
    )
