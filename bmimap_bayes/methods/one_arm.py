"""Mapping arms from plain numbers or arrays."""

from collections.abc import Mapping
from typing import Any, Unpack, overload

import numpy as np
import pandas as pd

from bmimap_bayes.arms.read import read_arms
from bmimap_bayes.arms.table import ArmTable, status_frame
from bmimap_bayes.common.arrays import floats
from bmimap_bayes.common.defaults import MAX_ROWS, METHODS, SEED
from bmimap_bayes.common.errors import InputError, require_choice, require_number
from bmimap_bayes.common.files import PathLike
from bmimap_bayes.common.notes import Notes
from bmimap_bayes.common.text import listed
from bmimap_bayes.methods.batch import Batch
from bmimap_bayes.methods.covariates import Covariate, spreads_of
from bmimap_bayes.methods.estimates import estimate_batch
from bmimap_bayes.methods.keywords import ArmColumns, Many, as_rows
from bmimap_bayes.methods.mapping import estimate_frame, map_arms
from bmimap_bayes.methods.relation import Relation, link_of
from bmimap_bayes.methods.reverse import from_zbmi as from_zbmi
from bmimap_bayes.methods.settings import MethodSettings
from bmimap_bayes.reading.vocabulary.columns import COLUMNS

_ONE_ARM = "table, row 0, column "


@overload
def map_arm(
    mean: float | None = ...,
    sd: float | None = ...,
    scale: str | Relation = ...,
    *,
    method: str = ...,
    target_chart: str | None = ...,
    covariates: Mapping[str, Covariate] | None = ...,
    charts: PathLike | None = ...,
    settings: MethodSettings | None = ...,
    seed: int = ...,
    **columns: Unpack[ArmColumns],
) -> pd.Series: ...


@overload
def map_arm(
    mean: Many,
    sd: float | Many | None = ...,
    scale: str | Relation = ...,
    *,
    method: str = ...,
    target_chart: str | None = ...,
    covariates: Mapping[str, Covariate] | None = ...,
    charts: PathLike | None = ...,
    settings: MethodSettings | None = ...,
    seed: int = ...,
    **columns: Unpack[ArmColumns],
) -> pd.DataFrame: ...


def map_arm(
    mean: float | Many | None = None,
    sd: float | Many | None = None,
    scale: str | Relation = "bmi",
    *,
    method: str = "quadrature",
    target_chart: str | None = None,
    covariates: Mapping[str, Covariate] | None = None,
    charts: PathLike | None = None,
    settings: MethodSettings | None = None,
    seed: int = SEED,
    **columns: Unpack[ArmColumns],
) -> pd.Series | pd.DataFrame:
    """Map an arm's mean and SD to zBMI, or to the target of your own relation.

    Give arrays for several arms at once; a single value then stands for all of them.

    Parameters
    ----------
    mean, sd : float or array_like
        As reported: kg/m² for BMI, 0-100 for percentile. Leave them out to give a ``median``.
    scale : str or Relation
        ``bmi``, ``percentile``, ``zbmi``, ``proportion``, ``percent_p95``, ``percent_median``,
        or your own pair of scales.
    method, target_chart, charts, settings, seed
        As in `map_arms`, but for one method.
    covariates : mapping of str to Covariate, optional
        The distributions of a relation's covariates.
    **columns
        Other columns of the arm table: ``age_mean`` and ``age_sd`` in years, ``chart``, ...

    Returns
    -------
    pandas.Series or pandas.DataFrame
        ``method``, ``z_mean``, ``z_sd``, ``status``, ``note``, and the optimization's details.
        Arrays give a row for each arm, and an arm that fails keeps its place.

    Raises
    ------
    InputError
        If a single arm cannot be mapped.
    """
    require_choice("method", method, METHODS)
    details = method == "optimization"
    cells = {"scale": scale, "mean": mean, "sd": sd, **columns}
    rows = as_rows(cells, MAX_ROWS)
    if isinstance(scale, Relation):
        if target_chart is not None:
            raise InputError("a Relation has no chart. Leave target_chart out.")
        pairs = [(mean, sd)] if rows is None else rows[["mean", "sd"]].to_numpy().tolist()
        batches = (relation_batch(scale, m, s, covariates, columns) for m, s in pairs)
        found = [estimate_batch(b, method, settings or MethodSettings(), seed)[0] for b in batches]
        notes = [Notes((), filter(None, [f.warning]), filter(None, [f.failure])) for f in found]
        frame = estimate_frame([method] * len(found), found, status_frame(notes), details)
    else:
        table = _table_of(pd.DataFrame([cells]) if rows is None else rows, covariates, charts)
        frame = map_arms(
            table, method, target_chart=target_chart, settings=settings, seed=seed, details=details
        )
    if rows is not None:
        return frame.loc[:, "method":].set_axis(rows.index)
    raise_if_failed(frame)
    return frame.loc[0, "method":].rename(None)


def one_arm_table(
    cells: Mapping[str, object], covariates: object, charts: PathLike | None
) -> ArmTable:
    """Read keyword arguments as a table of one row."""
    return _table_of(pd.DataFrame([cells]), covariates, charts)


def _table_of(rows: pd.DataFrame, covariates: object, charts: PathLike | None) -> ArmTable:
    if unknown := set(rows) - set(COLUMNS):
        raise InputError(f"unknown argument {listed(unknown)}. Columns are {listed(COLUMNS, 45)}.")
    if covariates:
        raise InputError("covariates belong to a Relation. For BMI, give age_mean and the like.")
    return read_arms(rows, charts=charts)


def relation_batch(
    relation: Relation,
    mean: Any,
    sd: Any,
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
    row = result.iloc[0]
    if row["status"] == "failed":
        raise InputError(row["note"].split(" | ")[0].removeprefix(_ONE_ARM))
    if pd.isna(row["z_mean"]):
        raise InputError(
            "statistic: a lone change or difference has no level to map. Give the level, or a "
            "table that has the baseline too."
        )
