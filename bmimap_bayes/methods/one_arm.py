"""Mapping one arm from plain numbers, in either direction."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bmimap_bayes.arms.columns import COLUMNS
from bmimap_bayes.arms.notes import Notes
from bmimap_bayes.arms.read import read_arms
from bmimap_bayes.arms.reconstruct import DEFAULT_AGE_SD
from bmimap_bayes.arms.table import ArmTable, status_frame
from bmimap_bayes.common.arrays import floats
from bmimap_bayes.common.defaults import METHODS, SEED
from bmimap_bayes.common.errors import InputError, require_choice, require_number
from bmimap_bayes.common.files import PathLike
from bmimap_bayes.common.text import listed
from bmimap_bayes.growth.library import get_chart
from bmimap_bayes.methods.batch import Batch, age_and_sex
from bmimap_bayes.methods.covariates import Covariate, spreads_of
from bmimap_bayes.methods.estimates import estimate_batch
from bmimap_bayes.methods.forward import TARGET
from bmimap_bayes.methods.links import PERCENTILE, BmiLink
from bmimap_bayes.methods.mapping import estimate_frame, map_arms
from bmimap_bayes.methods.quadrature import solve
from bmimap_bayes.methods.relation import Relation, link_of
from bmimap_bayes.methods.settings import MethodSettings

_ONE_ARM = "table, row 0, column "


def map_arm(
    mean: float,
    sd: float | None = None,
    scale: str | Relation = "bmi",
    *,
    method: str = "quadrature",
    covariates: Mapping[str, Covariate] | None = None,
    charts: PathLike | None = None,
    settings: MethodSettings | None = None,
    seed: int = SEED,
    **columns: object,
) -> pd.Series:
    """Map one arm's mean and SD to zBMI, or to the target of your own relation.

    Parameters
    ----------
    mean, sd : float
        As reported: kg/m² for BMI, 0-100 for percentile.
    scale : str or Relation
        ``bmi``, ``percentile``, ``zbmi``, ``proportion``, or your own pair of scales.
    method, charts, settings, seed
        As in `map_arms`, but for one method.
    covariates : mapping of str to Covariate, optional
        The distributions of a relation's covariates.
    **columns
        Other columns of the arm table: ``age_mean`` and ``age_sd`` in years, ``chart``, ...

    Returns
    -------
    pandas.Series
        ``method``, ``z_mean``, ``z_sd``, ``status``, ``note``, and the optimization's details.

    Raises
    ------
    InputError
        If the arm cannot be mapped.
    """
    require_choice("method", method, METHODS)
    details = method == "optimization"
    if isinstance(scale, Relation):
        batch = relation_batch(scale, mean, sd, covariates, columns)
        (found,) = estimate_batch(batch, method, settings or MethodSettings(), seed)
        notes = Notes(
            warnings=(found.warning,) if found.warning else (),
            failures=(found.failure,) if found.failure else (),
        )
        frame = estimate_frame([method], [found], status_frame([notes]), details)
    else:
        table = one_arm_table(
            {"scale": scale, "mean": mean, "sd": sd, **columns}, covariates, charts
        )
        frame = map_arms(table, method, settings=settings, seed=seed, details=details)
    raise_if_failed(frame)
    return frame.loc[0, "method":].rename(None)


def from_zbmi(
    z_mean: float,
    z_sd: float,
    scale: str = "bmi",
    *,
    age_mean: float | None = None,
    age_sd: float = DEFAULT_AGE_SD,
    prop_male: float = 0.5,
    chart: str = "iotf",
    charts: PathLike | None = None,
) -> pd.Series:
    """Map a zBMI mean and SD back to BMI or percentile: the inverse of the quadrature method.

    Parameters
    ----------
    z_mean, z_sd : float
        The zBMI summary.
    scale : {"bmi", "percentile"}
        The scale wanted.
    age_mean, age_sd : float
        Age when measured, in years. BMI only, as are the rest.
    prop_male : float
        The share of boys, 0-1.
    chart : str
        The reference chart.
    charts : path, optional
        A folder of your own LMS tables.

    Returns
    -------
    pandas.Series
        ``mean`` and ``sd``, in kg/m² or percentile points.
    """
    require_choice("scale", scale, ("bmi", "percentile"))
    require_number("z_mean", z_mean, -8, 8)
    require_number("z_sd", z_sd, 0, 8, above=True)
    batch = Batch(PERCENTILE, floats([z_mean]), floats([z_sd]))
    if scale == "bmi":
        reference = get_chart(chart, charts)
        require_number("age_mean", age_mean, *reference.age_range)
        require_number("age_sd", age_sd, 0, 7)
        require_number("prop_male", prop_male, 0, 1)
        covariates = age_and_sex(
            reference, floats([age_mean]), floats([age_sd]), floats([prop_male])
        )
        batch = replace(batch, link=BmiLink(reference), covariates=covariates)
    mean, log_sd = solve(batch, TARGET).summary[0, :2]
    if not np.isfinite(mean):
        raise InputError(
            f"no children of this age have a zBMI of {z_mean:g} (SD {z_sd:g}) on the {chart} "
            "chart, whose z-scores have a ceiling. Check the figures and the chart."
        )
    return pd.Series({"mean": mean, "sd": np.exp(log_sd)})


def one_arm_table(
    cells: Mapping[str, object], covariates: object, charts: PathLike | None
) -> ArmTable:
    """Read keyword arguments as a table of one row."""
    if unknown := set(cells) - set(COLUMNS):
        raise InputError(f"unknown argument {listed(unknown)}. Columns are {listed(COLUMNS, 25)}.")
    if covariates:
        raise InputError("covariates belong to a Relation. For BMI, give age_mean and the like.")
    return read_arms(pd.DataFrame([cells]), charts=charts)


def relation_batch(
    relation: Relation,
    mean: float,
    sd: float | None,
    covariates: Mapping[str, Covariate] | None,
    columns: Mapping[str, object],
) -> Batch:
    """Check one arm on the user's own scales, and that the relation's two halves agree."""
    if columns:
        raise InputError(f"a Relation takes no {listed(columns)}. Give them as covariates.")
    require_number("mean", mean)
    require_number("sd", sd, 0, above=True)
    batch = Batch(link_of(relation), floats([mean]), floats([sd]), spreads_of(covariates or {}))
    curve = batch.link.at(batch.draw_covariates(batch.stream(SEED, "check"), 8))
    try:
        with np.errstate(all="ignore"):
            back = curve.to_source(curve.to_target(np.full(8, float(mean))))
    except TypeError as error:
        raise InputError(
            f"the relation must take an array, and each covariate as a keyword: {error}"
        ) from error
    if not np.allclose(back, mean, atol=0.01 * batch.sd[0]):
        raise InputError(
            f"to_source(to_target({mean:g})) gives {back.flat[0]:g}. The two must be inverses, and "
            "defined at the mean."
        )
    return batch


def raise_if_failed(result: pd.DataFrame) -> None:
    """Raise a lone arm's failure, since there are no other rows to save."""
    if result["status"].iloc[0] == "failed":
        raise InputError(result["note"].iloc[0].split(" | ")[0].removeprefix(_ONE_ARM))
