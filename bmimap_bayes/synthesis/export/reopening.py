"""What is to be exported: a review at any stage, up to a saved network meta-analysis."""

import json
from collections.abc import Mapping, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bmimap_bayes.arms.saved import frame_from_json
from bmimap_bayes.common.arrays import floats
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.synthesis.contrasts.network import treatments_of
from bmimap_bayes.synthesis.contrasts.origin import refuse_again
from bmimap_bayes.synthesis.contrasts.review import (
    Contrasts,
    Review,
    options_of,
    restored,
)
from bmimap_bayes.synthesis.contrasts.trial import SHARED_DOUBTS, TrialContrasts
from bmimap_bayes.synthesis.evidence.remarks import Note
from bmimap_bayes.synthesis.pooling import archive
from bmimap_bayes.synthesis.pooling.analysis import contrasts_for
from bmimap_bayes.synthesis.pooling.nma_priors import NmaPriors
from bmimap_bayes.synthesis.pooling.pool import Pooling
from bmimap_bayes.synthesis.pooling.regression.formula import read_formula
from bmimap_bayes.synthesis.pooling.regression.formula_terms import Terms, terms_of
from bmimap_bayes.synthesis.pooling.result import Nma, record_of


class Analysis(NamedTuple):
    """Contrasts, and how they were pooled, or else how they would be by default."""

    contrasts: Contrasts
    seed: int
    pooling: Pooling
    covariates: Sequence[str]  # their names, which alone were saved before version 3


def analysis_of(
    source: Review | Nma, regression: str | None, options: Mapping[str, Any]
) -> Analysis:
    """Take a source through the steps that it lacks, with the options of `make_contrasts`."""
    lone = source[0] if isinstance(source, list | tuple) and len(source) == 1 else source
    if isinstance(lone, Nma) or archive.is_saved_nma(lone):
        refuse_again({**options, "regression": regression}, "pooled contrasts", "nma")
        analysis = _of_nma(lone) if isinstance(lone, Nma) else _reopened(Path(str(lone)))
    else:
        formula = read_formula(regression)
        contrasts = contrasts_for(lone, formula, options)
        pooling = Pooling(contrasts.treatments[0], terms_of(contrasts, formula), NmaPriors(), True)
        analysis = Analysis(contrasts, options_of(contrasts).seed, pooling, pooling.terms.names)
    return analysis if options.get("seed") is None else analysis._replace(seed=options["seed"])


def _of_nma(result: Nma) -> Analysis:
    record = record_of(result)
    return Analysis(result.contrasts, record.seed, record.pooling, record.pooling.terms.names)


def _reopened(source: Path) -> Analysis:
    path, record = archive.read_record(source)
    try:
        settings, trials = json.loads(record["nma_settings"]), _trials(record)
        studies, seed = frame_from_json(record["studies"]), int(record["nma_seed"])
        reference, terms = settings["reference"], Terms(**json.loads(record.get("nma_terms", "{}")))
        pooling = Pooling(
            reference, terms, NmaPriors(**settings["priors"]), settings["model"] == "random"
        )
        contrasts = restored(trials, studies, treatments_of(trials, reference), seed, [path])
        return Analysis(contrasts, seed, pooling, settings.get("covariates", ()))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged. Run `bmimap nma` again.") from error


def _trials(record: Mapping[str, Any]) -> list[TrialContrasts]:
    """Rebuild the trials. Version 1 has no shared doubts: each trial's mapping error holds them."""
    rows, cells = (
        grouped(frame_from_json(record[name]).to_dict("records"), itemgetter("study"))
        for name in ("contrasts", "covariance")
    )
    doubts = frame_from_json(record["slope_doubts"]) if "slope_doubts" in record else pd.DataFrame()
    doubts = doubts.reindex(index=range(len(rows)), columns=SHARED_DOUBTS, fill_value=0.0)
    trials = []
    for (study, own), doubt in zip(rows.items(), doubts.to_numpy(dtype=float), strict=True):
        first = own[0]
        sampling, mapping = (
            floats([cell[part] for cell in cells[study]]).reshape(len(own), len(own))
            for part in ("sampling", "mapping")
        )
        trials.append(
            TrialContrasts(
                study,
                first["time"],
                first["scale"],
                first["design"],
                treatments=[first["versus"], *(row["treatment"] for row in own)],
                sizes=floats([first["n_versus"], *(row["n"] for row in own)]),
                effects=floats([row["effect"] for row in own]),
                sampling=sampling,
                mapping=mapping,
                slope_doubt=doubt,
                notes=[Note(first["note"])] if first["note"] else [],
            )
        )
    return trials
