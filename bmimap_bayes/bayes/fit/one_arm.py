"""The posterior for one arm, from plain numbers."""

from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.arms.notes import Notes
from bmimap_bayes.arms.rounding import step_of
from bmimap_bayes.arms.table import ArmTable
from bmimap_bayes.bayes.discrepancy.calibration import calibration_of
from bmimap_bayes.bayes.engines.choice import sample_trial
from bmimap_bayes.bayes.fit.draws import collect
from bmimap_bayes.bayes.fit.many_arms import fit_with
from bmimap_bayes.bayes.fit.options import FitOptions
from bmimap_bayes.bayes.fit.result import Fit
from bmimap_bayes.bayes.fit.summary import POINT_METHODS, point_columns, result_columns
from bmimap_bayes.bayes.model.expansion import expand
from bmimap_bayes.bayes.model.planning import Trial
from bmimap_bayes.bayes.model.trial import Shared, trial_model
from bmimap_bayes.common.errors import InputError, require_count
from bmimap_bayes.common.files import PathLike
from bmimap_bayes.common.tables import beside
from bmimap_bayes.growth.library import ChartLibrary
from bmimap_bayes.methods.batch import Batch
from bmimap_bayes.methods.covariates import Covariate, mean_se_of
from bmimap_bayes.methods.estimates import estimate_batch
from bmimap_bayes.methods.one_arm import one_arm_table, raise_if_failed, relation_batch
from bmimap_bayes.methods.relation import Relation
from bmimap_bayes.methods.settings import MethodSettings


def fit_arm(
    mean: float,
    sd: float | None = None,
    n: int | None = None,
    scale: str | Relation = "bmi",
    *,
    covariates: Mapping[str, Covariate] | None = None,
    charts: PathLike | None = None,
    **keywords: object,
) -> Fit:
    """Fit one arm, to zBMI or to the target of your own relation.

    Parameters
    ----------
    mean, sd : float
        As reported: kg/m² for BMI, 0-100 for percentile.
    n : int
        The number of children.
    scale : str or Relation
        ``bmi``, ``percentile``, ``zbmi``, ``proportion``, or your own pair of scales, which is
        fitted with no discrepancy.
    covariates : mapping of str to Covariate, optional
        The distributions of a relation's covariates.
    charts : path, optional
        A folder of your own LMS tables.
    **keywords
        Options of `fit`, and other columns of the arm table: ``age_mean`` in years, ``chart``, ...

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the arm cannot be fitted.
    """
    names = [each.name for each in fields(FitOptions) if each.name in keywords]
    chosen = {name: keywords.pop(name) for name in names}
    if isinstance(scale, Relation):
        require_count("n", n, 2, 10**7)
        batch = relation_batch(scale, mean, sd, covariates, keywords)
        options = FitOptions.of(chosen | {"discrepancy": chosen.get("discrepancy") or "none"})
        return _fit_relation(batch, float(n or 0), covariates or {}, options)
    cells = {"scale": scale, "mean": mean, "sd": sd, "n": n, **keywords}
    result = fit_with(one_arm_table(cells, covariates, charts), FitOptions.of(chosen))
    raise_if_failed(result.summary)
    return result


def _fit_relation(
    batch: Batch, n: float, covariates: Mapping[str, Covariate], options: FitOptions
) -> Fit:
    if calibration_of(options.discrepancy).scales:
        raise InputError("a discrepancy describes zBMI. Fit a Relation with discrepancy='none'.")
    ((estimate, expansion),) = expand(batch)
    if expansion is None:
        raise InputError(f"sd: {estimate.failure}")
    mean, sd = float(batch.mean[0]), float(batch.sd[0])
    step = step_of([mean, sd], coarsest=sd / 30)
    arm = Arm(scale="relation", statistic="level", mean=mean, sd=sd, n=n, level_mean=mean)
    arm.level_sd, arm.mean_rounding, arm.sd_rounding = sd, step, step / sd
    priors = replace(
        options.priors,
        m_z=options.priors.m_z or (estimate.mean, 10 * estimate.sd),
        s_z=options.priors.s_z or (estimate.sd, 1.0),
    )
    shared = [
        Shared(name, "reporting", np.outer(expansion.slopes[f"{name}_mean"], mean_se_of(each)))
        for name, each in covariates.items()
    ]
    trial = Trial([arm], {"": trial_model([arm], [expansion], priors, shared)}, {"": 1.0})
    posterior = collect([arm], {arm: Notes()}, [sample_trial(trial, options)], options.draws)
    points = {
        method: estimate_batch(batch, method, MethodSettings(), options.seed)
        for method in POINT_METHODS
    }
    given = pd.DataFrame({"mean": [mean], "sd": [sd], "n": [int(n)]})
    summary = beside(given, result_columns(posterior, point_columns(points)))
    table = ArmTable([arm], given[[]], given, ChartLibrary(), [], [])
    return Fit(summary, posterior.draws, table, replace(options, priors=priors), (trial, batch))
