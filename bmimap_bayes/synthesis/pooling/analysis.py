"""Bayesian network meta-analysis of a review."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bmimap_bayes.bayes.engines.diagnostics import Diagnostics, r_hat_and_ess
from bmimap_bayes.bayes.fit.result import parts_of
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.defaults import NMA_MODELS
from bmimap_bayes.common.errors import InputError, require_choice
from bmimap_bayes.common.files import PathLike
from bmimap_bayes.common.seeds import stream
from bmimap_bayes.synthesis.contrasts import network
from bmimap_bayes.synthesis.contrasts.review import Review, make_contrasts, mapping_of, trials_of
from bmimap_bayes.synthesis.contrasts.trial import TrialContrasts
from bmimap_bayes.synthesis.pooling.covariates import study_covariates
from bmimap_bayes.synthesis.pooling.model import Draws, NmaPriors, Regression, deviance, sample
from bmimap_bayes.synthesis.pooling.result import Nma, NmaRecord, intervals

PROPAGATED = "mapping uncertainty propagated"
_UNRELATED = "unrelated mean effects"
# Draws cost little, and tau's tail needs them: most of all where few contrasts inform it.
_FEWEST_DRAWS, _FEWEST_DRAWS_IF_SPARSE, _SPARSE = 8000, 40_000, 10
_CLEAR_DIC_GAP = 5


def nma(
    source: Review,
    *,
    reference: str | None = None,
    time: str | None = None,
    model: str = "random",
    nma_priors: NmaPriors | None = None,
    covariates: Sequence[str] = (),
    charts: PathLike | None = None,
    **options: Any,
) -> Nma:
    """Pool a review on zBMI, with the mapping's uncertainty carried through.

    Parameters
    ----------
    source : path, DataFrame, list, ArmTable, Fit, a saved fit or Contrasts
        Whatever steps it has not been through are run first.
    reference, time, charts
        As in `make_contrasts`.
    model : {"random", "fixed"}
        Whether a comparison's true effect varies between trials.
    nma_priors : NmaPriors, optional
        By default, weak ones.
    covariates : list of str
        Numeric columns. Each has one coefficient, common to all treatments against the
        reference, and the effects are those at its mean.
    **options
        Those of `fit`.

    Returns
    -------
    Nma
    """
    require_choice("model", model, NMA_MODELS)
    if not isinstance(nma_priors, NmaPriors | None):
        raise InputError(f"nma_priors must be an NmaPriors; got {type(nma_priors).__name__}")
    contrasts = make_contrasts(source, reference=reference, time=time, charts=charts, **options)
    fitted = parts_of(mapping_of(contrasts))[2]
    is_sparse = len(contrasts.table) - len(contrasts.treatments) < _SPARSE
    analyst = _Analyst(
        contrasts.treatments[0],
        study_covariates(contrasts, [covariates] if isinstance(covariates, str) else covariates),
        nma_priors or NmaPriors(),
        model == "random",
        max(fitted.draws, _FEWEST_DRAWS_IF_SPARSE if is_sparse else _FEWEST_DRAWS),
        fitted.seed if options.get("seed") is None else options["seed"],
        options.get("workers"),
    )
    trials = trials_of(contrasts)
    regression, draws = analyst.run("main analysis", trials)
    consistency, verdict = analyst.consistency(trials, regression, draws)
    comparison = analyst.comparison(trials, draws)
    messages = [*contrasts.messages, verdict, *analyst.problems]
    record = NmaRecord(
        regression, draws, analyst.priors, analyst.is_random, analyst.covariates, analyst.seed
    )
    return Nma(contrasts, comparison, consistency, messages, record)


@dataclass
class _Analyst:
    """Fits variations of one analysis."""

    reference: str
    covariates: pd.DataFrame
    priors: NmaPriors
    is_random: bool
    draws: int
    seed: int
    workers: int | None
    problems: tuple[str, ...] = ()

    def run(
        self,
        name: str,
        trials: Sequence[TrialContrasts],
        design: Array | None = None,
        *,
        mapping: bool = True,
    ) -> tuple[Regression, Draws]:
        consistent = network.consistency_design(
            trials, network.treatments_of(trials, self.reference)
        )
        design = consistent if design is None else design
        studies = [trial.study for trial in trials for _ in trial.effects]
        centred = (self.covariates - self.covariates.mean()).loc[studies].to_numpy(dtype=float)
        prior_sd = np.concatenate(
            [
                np.full(design.shape[1], self.priors.effect_sd, dtype=float),
                self.priors.covariate_sd / self.covariates.std(ddof=0).to_numpy(dtype=float),
            ]
        )
        design = np.hstack([design, centred * consistent.sum(axis=1, keepdims=True)])
        regression = Regression.of(trials, design, prior_sd, mapping=mapping)
        random = stream(self.seed, "nma")
        draws = sample(regression, self.priors, self.is_random, self.draws, random, self.workers)
        unknowns = np.vstack([draws.coefficients, *[draws.tau] * self.is_random])
        checks = Diagnostics("nuts", *r_hat_and_ess(unknowns), draws.divergences)
        if problems := checks.problems(self.draws):
            self.problems += (f"Poor fit ({name}): {', '.join(problems)}. Try narrower priors.",)
        return regression, draws

    def comparison(self, trials: Sequence[TrialContrasts], main: Draws) -> pd.DataFrame:
        """Answer whether the mapping mattered."""
        reported = network.reaching(
            [each for each in trials if each.scale == "zbmi"], self.reference
        )
        is_all_reported = len(reported) == len(trials)
        tables = []
        for name, used, mapping in (
            ("reported zBMI only", reported, True),
            ("mapped values taken as exact", trials, False),
            (PROPAGATED, trials, True),
        ):
            if used:
                is_main = is_all_reported or name == PROPAGATED
                draws = main if is_main else self.run(name, used, mapping=mapping)[1]
                treatments = network.treatments_of(used, self.reference)[1:]
                table = intervals(draws.coefficients[: len(treatments)], treatment=treatments)
                table.insert(0, "analysis", name)
                tables.append(table.assign(studies=len(used), tau=np.median(draws.tau)))
        return pd.concat(tables, ignore_index=True)

    def consistency(
        self, trials: Sequence[TrialContrasts], regression: Regression, draws: Draws
    ) -> tuple[pd.DataFrame, str]:
        """Compare the fit with that of unrelated mean effects."""
        fits = {"consistency": (regression, draws)}
        unrelated = network.unrelated_design(trials)
        has_loops = unrelated.shape[1] >= len(network.treatments_of(trials, self.reference))
        if has_loops:
            fits[_UNRELATED] = self.run(_UNRELATED, trials, unrelated)
        table = pd.DataFrame(
            {"model": name} | deviance(*fit) | {"tau": np.median(fit[1].tau)}
            | {"divergences": fit[1].divergences}
            for name, fit in fits.items()
        )  # fmt: skip
        if not has_loops:
            return table, "No loop joins separate trials, so consistency cannot be checked."
        gap = table["dic"][0] - table["dic"][1]
        verdict = "Signs of inconsistency" if gap > _CLEAR_DIC_GAP else "No clear inconsistency"
        return table, f"{verdict}: unrelated mean effects change the DIC by {-gap:+.1f}."
