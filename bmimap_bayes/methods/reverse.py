"""The reverse direction: from zBMI back to BMI or percentile."""

import numpy as np
import pandas as pd

from bmimap_bayes.arms.reconstruction.children import DEFAULT_AGE_SD
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.common.errors import InputError, require_choice, require_number
from bmimap_bayes.common.files import PathLike
from bmimap_bayes.growth.chart import Chart
from bmimap_bayes.growth.library import get_chart
from bmimap_bayes.methods.batch import Batch, age_and_sex
from bmimap_bayes.methods.forward import TARGET, summarise
from bmimap_bayes.methods.links import PERCENTILE, BmiLink
from bmimap_bayes.methods.quadrature import solve

_SHIFTS = np.array([[0, 0], [0.02, 0], [-0.02, 0]])[:, None]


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
    reference = get_chart(chart, charts) if scale == "bmi" else None
    mean, log_sd = _summaries(z_mean, z_sd, reference, age_mean, age_sd, prop_male)[0, :2]
    return pd.Series({"mean": mean, "sd": np.exp(log_sd)})


def bmi_per_z(z_mean: float, z_sd: float, age_mean: float, chart: Chart) -> float:
    """Return the change in mean BMI, in kg/m², when every child's z rises alike, per unit of z."""
    _, above, below = _summaries(z_mean, z_sd, chart, age_mean, DEFAULT_AGE_SD, 0.5)
    return float((above[0] - below[0]) / (above[2] - below[2]))


def _summaries(
    z_mean: float,
    z_sd: float,
    chart: Chart | None,
    age_mean: float | None,
    age_sd: float,
    prop_male: float,
) -> Array:
    """Summarise the children who have this zBMI, then with their z a little higher and lower."""
    require_number("z_mean", z_mean, -8, 8)
    require_number("z_sd", z_sd, 0, 8, above=True)
    batch = Batch(PERCENTILE, floats([z_mean]), floats([z_sd]))
    if chart is not None:
        require_number("age_mean", age_mean, *chart.age_range)
        require_number("age_sd", age_sd, 0, 7)
        require_number("prop_male", prop_male, 0, 1)
        covariates = age_and_sex(chart, floats([age_mean]), floats([age_sd]), floats([prop_male]))
        batch = Batch(BmiLink(chart), batch.mean, batch.sd, covariates)
    solution = solve(batch, TARGET)
    if chart is not None and not np.isfinite(solution.summary).all():
        raise InputError(
            f"no children of this age have a zBMI of {z_mean:g} (SD {z_sd:g}) on the {chart.name} "
            "chart, whose z-scores have a ceiling. Check the figures and the chart."
        )
    solved = Batch(solution.links[0], batch.mean, batch.sd, batch.covariates)
    return summarise(solved, solution.latent + _SHIFTS)[:, 0]
