"""Writing a review's contrasts for other programs, each with a script that runs them."""

from collections.abc import Sequence
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bmimap_bayes.bayes.fit.options import FitKeywords
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.bundled import bundled
from bmimap_bayes.common.defaults import EXPORT_FORMATS, NMA_MODELS
from bmimap_bayes.common.errors import require_choice
from bmimap_bayes.common.files import PathLike, check_folder, staged_folder
from bmimap_bayes.common.tables import write_csv
from bmimap_bayes.common.text import listed
from bmimap_bayes.synthesis.contrasts.review import Contrasts, Review, input_files, trials_of
from bmimap_bayes.synthesis.evidence.selection import Exclude, Where
from bmimap_bayes.synthesis.export.formats import FORMATS, Content, treatment_ids
from bmimap_bayes.synthesis.export.losses import losses
from bmimap_bayes.synthesis.export.sources import analysis_of
from bmimap_bayes.synthesis.pooling.model import NmaPriors, Study, checked_priors, tau_prior
from bmimap_bayes.synthesis.pooling.pool import Pooled, Pooling
from bmimap_bayes.synthesis.pooling.result import Nma

_README = """Differences in change in zBMI, for {to}.

Run:   Rscript run.R
Needs: the R package {needs}
It writes results.csv: each treatment against the reference, with a 95% interval.

This format {limits}.
It {slope} the error in the slope that all mapped trials share.
No export holds covariates, or the heavy tails of the mapping error.
studies.csv lists every study as used or not, with the reason.
A label that a spreadsheet would run as a formula has an apostrophe before it.
"""


def export(
    source: Review | Nma,
    to: str,
    folder: PathLike,
    *,
    reference: str | None = None,
    time: str | float | None = None,
    exclude: Exclude = None,
    where: Where = None,
    icc: float | None = None,
    correlation: float | None = None,
    model: str | None = None,
    nma_priors: NmaPriors | None = None,
    charts: PathLike | None = None,
    **options: Unpack[FitKeywords],
) -> Contrasts:
    """Write a review's contrasts in another program's format, with an R script that pools them.

    Parameters
    ----------
    source : path, DataFrame, list, ArmTable, Fit, a saved fit, Contrasts, Nma or a saved Nma
        Whatever steps it has not been through are run first. An NMA gives the very contrasts that
        it pooled, and its model, priors and seed.
    to : {"metafor", "netmeta", "multinma", "gemtc", "jags", "draws"}
        ``draws`` is for multiple imputation.
    folder : path
        Gets ``data.csv``, ``run.R``, and a ``README.txt`` that says what the format cannot hold.
    reference, time, exclude, where, icc, correlation, charts
        As in `make_contrasts`.
    model, nma_priors
        As in `nma`, for the script.
    **options
        Those of `fit`, such as ``target_chart``.

    Returns
    -------
    Contrasts
        What was written. Its ``messages`` name the trials that the format distorts.
    """
    require_choice("to", to, EXPORT_FORMATS)
    if model is not None:
        require_choice("model", model, NMA_MODELS)
    checked_priors(nma_priors)
    check_folder(folder, "export")
    selection: dict[str, Any] = {"reference": reference, "time": time, "charts": charts}
    selection |= {"exclude": exclude, "where": where, "icc": icc, "correlation": correlation}
    analysis = analysis_of(source, selection | options)
    contrasts, form = analysis.contrasts, FORMATS[to]
    model, priors = model or analysis.model, nma_priors or analysis.priors

    pooling = Pooling(contrasts.treatments[0], pd.DataFrame(), priors, model == "random")
    pooled = pooling.pool([Study.of(trial) for trial in trials_of(contrasts)])
    warnings = list(losses(to, contrasts, pooling, pooled))
    if analysis.covariates:
        warnings.append(f"warning: the covariates ({listed(analysis.covariates)}) are left out.")
    family, scale = tau_prior(priors)
    seed = analysis.seed % 2**30  # R's integers have 32 bits
    settings = {"model": model, "effect_sd": priors.effect_sd, "tau_prior": family}
    tables = {
        "data": form.data(Content(contrasts, _loadings(pooled), analysis.seed)),
        "treatments": pd.DataFrame(treatment_ids(contrasts).items(), columns=["treatment", "id"]),
        "studies": contrasts.studies,
        "settings": pd.DataFrame([settings | {"tau_scale": scale, "seed": seed}]),
    }
    slope = "holds" if form.shares_slope else "cannot hold"
    readme = _README.format(to=to, needs=form.needs, limits=form.limits, slope=slope)
    texts = {
        "run.R": _script(to),
        "README.txt": readme + "".join(f"\n{each}\n" for each in warnings),
    }
    if to == "jags":
        texts["nma.jags"] = (bundled("models") / "nma.jags").read_text()

    stale = ("V.csv", "nma.jags", "results.csv")
    with staged_folder(folder, input_files(contrasts), command="export", optional=stale) as scratch:
        for name, table in tables.items():
            write_csv(table, scratch / f"{name}.csv")
        for name, text in texts.items():
            (scratch / name).write_text(text, encoding="utf-8")
        if form.has_matrix:
            _write_blocks(
                [form.covariance(each) for each in trials_of(contrasts)], scratch / "V.csv"
            )
    return replace(contrasts, messages=[*contrasts.messages, *warnings]) if warnings else contrasts


def _script(to: str) -> str:
    # Labels reach the script only as data, so none can be run as code.
    parts = ["read", *["pool"] * (to in ("metafor", "draws")), to]
    return "\n".join(files(__package__).joinpath(f"scripts/{part}.R").read_text() for part in parts)


def _loadings(pooled: Pooled) -> Array:
    """Return each contrast's change, in z, for one SD of each shared doubt."""
    network = pooled.network
    first = network.first_estimate
    effects = np.zeros(len(network.treatments)) if first is None else np.r_[0, first]
    blocks = []
    for study in network.studies:
        arms = effects[[network.places[name] for name in study.treatments]]
        blocks.append(np.outer(arms[1:] - arms[0], study.slope_doubt))
    return np.vstack(blocks) + 0.0  # no negative zeros


def _write_blocks(blocks: Sequence[Array], path: Path) -> None:
    """Write a block-diagonal matrix row by row, without holding its zeros in memory."""
    size, start = sum(map(len, blocks)), 0
    with path.open("w", newline="") as file:
        file.write(",".join(f"V{k + 1}" for k in range(size)) + "\n")
        for block in blocks:
            before, after = "0.0," * start, ",0.0" * (size - start - len(block))
            file.writelines(
                f"{before}{','.join(map(repr, row))}{after}\n" for row in block.tolist()
            )
            start += len(block)
