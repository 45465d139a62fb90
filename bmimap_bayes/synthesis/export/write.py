"""Writing a review's contrasts for other programs, each with a script that runs them."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd

from bmimap_bayes.bayes.fit.result import parts_of, protected_files
from bmimap_bayes.common.bundled import bundled
from bmimap_bayes.common.defaults import EXPORT_FORMATS, NMA_MODELS
from bmimap_bayes.common.errors import require_choice
from bmimap_bayes.common.files import PathLike, staged_folder
from bmimap_bayes.common.tables import write_csv
from bmimap_bayes.synthesis.contrasts.review import Contrasts, Review, make_contrasts, mapping_of
from bmimap_bayes.synthesis.export.formats import FORMATS, treatment_ids
from bmimap_bayes.synthesis.pooling.model import NmaPriors, tau_prior

_README = """Differences in change in zBMI, for {to}.

Run:   Rscript run.R
Needs: the R package {needs}

This format {limit}.
No export holds covariates, or the heavy tails of the mapping error.
studies.csv lists every study as used or not, with the reason.
A label that a spreadsheet would run as a formula has an apostrophe before it.
"""


def export(
    source: Review,
    to: str,
    folder: PathLike,
    *,
    model: str = "random",
    nma_priors: NmaPriors | None = None,
    **options: Any,
) -> Contrasts:
    """Write a review's contrasts in another program's format, with an R script that pools them.

    Parameters
    ----------
    source : path, DataFrame, list, ArmTable, Fit, a saved fit or Contrasts
        Whatever steps it has not been through are run first.
    to : {"metafor", "netmeta", "multinma", "gemtc", "jags", "draws"}
        ``draws`` is for multiple imputation.
    folder : path
        Gets ``data.csv``, ``run.R``, and a ``README.txt`` that says what the format cannot hold.
    model, nma_priors
        As in `nma`, for the script.
    **options
        Those of `make_contrasts`.

    Returns
    -------
    Contrasts
        What was written.
    """
    require_choice("to", to, EXPORT_FORMATS)
    require_choice("model", model, NMA_MODELS)
    contrasts, priors = make_contrasts(source, **options), nma_priors or NmaPriors()
    tables_of, needs, limit = FORMATS[to]
    family, scale = tau_prior(priors)
    settings = {
        "model": model,
        "effect_sd": priors.effect_sd,
        "tau_prior": family,
        "tau_scale": scale,
        "seed": parts_of(mapping_of(contrasts))[2].seed % 2**30,
    }
    tables = tables_of(contrasts) | {
        "treatments": pd.DataFrame(treatment_ids(contrasts).items(), columns=["treatment", "id"]),
        "studies": contrasts.studies,
        "settings": pd.DataFrame([settings]),
    }
    # Labels reach the script only as data, so none can be run as code.
    parts = ["read", *["pool"] * (to in ("metafor", "draws")), to]
    script = "\n".join(
        files(__package__).joinpath(f"scripts/{part}.R").read_text() for part in parts
    )
    with staged_folder(folder, protected_files(mapping_of(contrasts))) as scratch:
        for name, table in tables.items():
            write_csv(table, scratch / f"{name}.csv")
        _write(scratch / "run.R", script)
        _write(scratch / "README.txt", _README.format(to=to, needs=needs, limit=limit))
        if to == "jags":
            _write(scratch / "nma.jags", (bundled("models") / "nma.jags").read_text())
    return contrasts


def _write(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8")
