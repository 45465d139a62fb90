"""Bayesian network meta-analysis of a review."""

from collections.abc import Sequence
from typing import Unpack

from bmimap_bayes.bayes.fit.options import FitKeywords
from bmimap_bayes.common.defaults import NMA_MODELS
from bmimap_bayes.common.errors import require_choice
from bmimap_bayes.common.files import PathLike
from bmimap_bayes.common.seeds import stream
from bmimap_bayes.synthesis.contrasts.review import Review, make_contrasts, options_of, trials_of
from bmimap_bayes.synthesis.evidence.selection import Exclude, Where
from bmimap_bayes.synthesis.pooling import nuts
from bmimap_bayes.synthesis.pooling.covariates import study_covariates
from bmimap_bayes.synthesis.pooling.model import NMA_ENGINES, NmaPriors, Study, checked_priors
from bmimap_bayes.synthesis.pooling.pool import Pooling
from bmimap_bayes.synthesis.pooling.record import NmaRecord
from bmimap_bayes.synthesis.pooling.result import Nma

# Draws cost little, and tau's tail needs them: most of all where few contrasts inform it.
_FEWEST_DRAWS, _FEWEST_DRAWS_IF_SPARSE, _SPARSE = 8000, 40_000, 10


def nma(
    source: Review,
    *,
    reference: str | None = None,
    time: str | float | None = None,
    exclude: Exclude = None,
    where: Where = None,
    icc: float | None = None,
    correlation: float | None = None,
    model: str = "random",
    nma_engine: str = "exact",
    nma_priors: NmaPriors | None = None,
    covariates: Sequence[str] = (),
    charts: PathLike | None = None,
    **options: Unpack[FitKeywords],
) -> Nma:
    """Pool a review on zBMI, with the mapping's uncertainty carried through.

    Parameters
    ----------
    source : path, DataFrame, list, ArmTable, Fit, a saved fit or Contrasts
        Whatever steps it has not been through are run first.
    reference, time, exclude, where, icc, correlation, charts
        As in `make_contrasts`.
    model : {"random", "fixed"}
        Whether a comparison's true effect varies between trials.
    nma_engine : {"exact", "nuts"}
        ``exact`` integrates over tau. ``nuts`` samples the same posterior in PyMC. The checks and
        the sensitivity analyses are exact under either.
    nma_priors : NmaPriors, optional
        By default, weak ones.
    covariates : list of str
        Columns of numbers or of labels. Each has one coefficient, or one for each label but the
        commonest, common to all treatments against the reference. The effects are those at the
        trials' average.
    **options
        Those of `fit`, such as ``target_chart``.

    Returns
    -------
    Nma
    """
    require_choice("model", model, NMA_MODELS)
    require_choice("nma_engine", nma_engine, NMA_ENGINES)
    priors = checked_priors(nma_priors)
    contrasts = make_contrasts(
        source,
        reference=reference,
        time=time,
        exclude=exclude,
        where=where,
        icc=icc,
        correlation=correlation,
        charts=charts,
        **options,
    )
    values = study_covariates(
        contrasts, [covariates] if isinstance(covariates, str) else covariates
    )
    pooling = Pooling(contrasts.treatments[0], values, priors, model == "random")
    pooled = pooling.pool([Study.of(trial) for trial in trials_of(contrasts)])

    mapping, given_seed = options_of(contrasts), options.get("seed")
    seed = mapping.seed if given_seed is None else given_seed
    is_sparse = pooled.network.starts[-1] - len(contrasts.treatments) < _SPARSE
    count = max(mapping.draws, _FEWEST_DRAWS_IF_SPARSE if is_sparse else _FEWEST_DRAWS)
    random, problems = stream(seed, "nma"), list[str]()
    if nma_engine == "nuts":
        workers = options.get("workers")
        draws, problems = nuts.sample(pooled.network, pooled.prior, count, random, workers)
    else:
        draws = pooled.posterior.sample(count, random)
    return Nma(contrasts, NmaRecord(pooling, pooled, nma_engine, draws, problems, seed))
