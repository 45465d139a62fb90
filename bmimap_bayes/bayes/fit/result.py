"""A fit: its summary and draws, and saving and loading them."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bmimap_bayes.arms import saved
from bmimap_bayes.arms.arm import Arm, known
from bmimap_bayes.arms.read import read_arms
from bmimap_bayes.arms.table import ArmTable, arms_of, charts_of, inputs_of
from bmimap_bayes.bayes.discrepancy.calibration import Discrepancy, files_of, from_json, to_json
from bmimap_bayes.bayes.engines.choice import sample_trial
from bmimap_bayes.bayes.engines.compilation import to_arviz
from bmimap_bayes.bayes.engines.diagnostics import QUANTITIES
from bmimap_bayes.bayes.fit import plots
from bmimap_bayes.bayes.fit.netcdf import as_dataset, write_groups
from bmimap_bayes.bayes.fit.options import FitOptions
from bmimap_bayes.bayes.fit.predictive import replicate
from bmimap_bayes.bayes.model.planning import Trial, plan_trials
from bmimap_bayes.bayes.model.priors import Priors
from bmimap_bayes.bayes.model.trial import side_by_side
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.common.defaults import MAX_TRIAL_ROWS
from bmimap_bayes.common.errors import InputError, require_choice, require_count
from bmimap_bayes.common.files import PathLike, staged_folder
from bmimap_bayes.common.results import Tabular
from bmimap_bayes.common.seeds import stream
from bmimap_bayes.common.tables import write_csv
from bmimap_bayes.common.version import __version__
from bmimap_bayes.growth.library import ChartLibrary
from bmimap_bayes.methods.batch import Batch, batch_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELS = ("study", "arm", "time", "scale")


@dataclass(repr=False)
class Fit(Tabular):
    """The result of `fit`, `fit_arm` or `load_fit`.

    ``z_mean`` and ``z_sd`` summarise the arm's own children, so their spread is mapping error
    alone. ``m_z`` and ``s_z`` describe the population, and so include sampling error. A ``row``
    is a position in the table, from 0.

    Attributes
    ----------
    summary : pandas.DataFrame
        The rows of ``summary.csv``.
    """

    summary: pd.DataFrame
    _draws: Array
    _table: ArmTable
    _options: FitOptions
    _custom: tuple[Trial, Batch] | None = None  # a Relation's arm, which no table can describe

    @property
    def table(self) -> pd.DataFrame:
        """Each row's labels, zBMI summary with 95% intervals, and status."""
        labels = [[getattr(arm, name) for name in _LABELS] for arm in arms_of(self._table)]
        shown = [f"{name}{end}" for name in QUANTITIES[:2] for end in ("", "_lower", "_upper")]
        figures = self.summary[[*shown, "status"]].reset_index(drop=True)
        return pd.DataFrame(labels, columns=_LABELS).join(figures)

    @cached_property
    def posterior(self) -> xr.Dataset:
        """The draws of the four quantities, with dims ``chain``, ``draw`` and ``row``."""
        variables = {name: (("row",), self._draws[k]) for k, name in enumerate(QUANTITIES)}
        return as_dataset(variables, {"row": np.arange(len(self.summary))})

    def to_arviz(self) -> Any:
        """Return the draws as ArviZ's InferenceData, or as a DataTree from ArviZ 1 on."""
        return to_arviz(self._groups())

    def save(self, folder: PathLike) -> None:
        """Write ``summary.csv`` and ``posterior.nc`` in a folder: both whole, or neither."""
        with staged_folder(folder, protected_files(self)) as scratch:
            write_csv(self.summary, scratch / "summary.csv")
            write_groups(self._groups(), scratch / saved.POSTERIOR_FILE)

    def model(self) -> Any:
        """Return the ``pymc.Model`` behind the fit, as `build_model` describes it."""
        if self._custom:
            return _pymc_model([self._custom[0]], arms_of(self._table))
        return model_of(arms_of(self._table), charts_of(self._table), self._options.priors)

    def predictive(
        self, row: int = 0, kind: str = "posterior", replicates: int = 400
    ) -> pd.DataFrame:
        """Simulate the figures that an arm like this one would report, child by child.

        Parameters
        ----------
        row : int
            The arm.
        kind : {"posterior", "prior"}
            Where (m_z, s_z) come from. Neither has the discrepancy, which no BMI reflects.
        replicates : int
            Arms to simulate. Populations that the chart cannot hold are dropped.

        Returns
        -------
        pandas.DataFrame
            ``m_z``, ``s_z``, and the simulated ``mean`` and ``sd`` on the reported scale.
        """
        require_choice("kind", kind, ("posterior", "prior"))
        require_count("replicates", replicates, 1, self._options.draws)
        arm = self._arm(row)
        if arm.scale == "proportion":
            raise InputError(f"row {row} is a prevalence, which has no mean and SD to simulate")
        trial, batch = self._custom or (
            self._trial_of(arm),
            batch_of([arm], charts_of(self._table)),
        )
        index, random = trial.arms.index(arm), stream(self._options.seed, "predictive", kind)
        chart, model = next(iter(trial.models.items()))
        if kind == "prior":
            centre, spread = model.prior_mean[:, index, None], model.prior_sd[:, index, None]
            m_z, log_s_z = random.normal(centre, spread, (2, replicates))
        else:
            alone = Trial(trial.arms, {chart: model}, {chart: 1.0})
            draws = sample_trial(alone, self._options).draws[2:, index]
            m_z, log_s_z = random.choice(draws, replicates, replace=False, axis=1)
        mean, sd = replicate(batch, int(known(arm.n)), m_z, np.exp(log_s_z), random)
        return pd.DataFrame({"m_z": m_z, "s_z": np.exp(log_s_z), "mean": mean, "sd": sd}).dropna()

    def plot_joint(self, row: int = 0) -> "Figure":
        """Plot one arm's joint posteriors, with the point estimates on them."""
        return plots.joint(self._row_draws(row), self.summary.iloc[row], self._title(row))

    def plot_prior(self, row: int = 0) -> "Figure":
        """Plot one arm's prior against its posterior, for ``m_z`` and ``s_z``."""
        arm = self._arm(row)
        model = next(
            iter((self._custom[0] if self._custom else self._trial_of(arm)).models.values())
        )
        centre, spread = model.prior_mean[:, 0], model.prior_sd[:, 0]
        return plots.prior_and_posterior(self._row_draws(row), centre, spread, self._title(row))

    def plot_predictive(self, row: int = 0, kind: str = "posterior") -> "Figure":
        """Plot `predictive` against what the arm reported."""
        arm = self._arm(row)
        reported = known(arm.level_mean), known(arm.level_sd or 1)
        return plots.predictive(self.predictive(row, kind), reported, kind, self._title(row))

    def _arm(self, row: int) -> Arm:
        require_count("row", row, 0, len(self.summary) - 1)
        if self.summary["status"].iloc[row] == "failed":
            raise InputError(f"row {row} has no posterior: {self.summary['note'].iloc[row]}")
        return arms_of(self._table)[row]

    def _row_draws(self, row: int) -> Array:
        self._arm(row)
        return self._draws[:, row]

    def _title(self, row: int) -> str:
        arm = self._arm(row)
        return ", ".join(filter(None, [arm.study, arm.arm, arm.time if arm.study else ""]))

    def _trial_of(self, arm: Arm) -> Trial:
        rows = [row for row in arms_of(self._table) if row is arm or row.study == arm.study != ""]
        trials = plan_trials(rows, charts_of(self._table), self._options.priors)[2]
        return next(trial for trial in trials if arm in trial.arms)

    def _groups(self) -> dict[str, xr.Dataset]:
        arms = arms_of(self._table)
        record = fit_record(self) | {"summary": saved.frame_to_json(self.summary)}
        inputs = {
            name: ("row", floats([getattr(arm, name) for arm in arms]))
            for name in ("level_mean", "level_sd", "n", "age", "age_sd", "prop_male")
        }
        return {
            "posterior": self.posterior.assign_attrs(record),
            "constant_data": xr.Dataset(inputs, coords={"row": self.posterior["row"]}),
        }


def fit_record(result: Fit) -> dict[str, object]:
    """Describe a fit's inputs and settings as attributes of a NetCDF file."""
    options = result._options
    settings = {
        "engine": options.engine,
        "draws": options.draws,
        "priors": asdict(options.priors),
        "discrepancy": options.discrepancy.name,
    }
    return {
        "format": saved.FIT_FORMAT,
        "format_version": saved.FIT_FORMAT_VERSION,
        "package_version": __version__,
        "seed": options.seed,
        "settings": json.dumps(settings, default=float),
        "discrepancy": to_json(options.discrepancy),
        **saved.record_inputs(result._table),
    }


def load_fit(path: PathLike) -> Fit:
    """Open a saved fit.

    Parameters
    ----------
    path : path
        The folder, or its ``posterior.nc``, which holds everything.

    Returns
    -------
    Fit
    """
    file, record = saved.read_record(Path(path))
    with xr.open_dataset(file, group="posterior", engine="h5netcdf") as dataset:
        draws = np.array([dataset[name].transpose("row", "chain", "draw") for name in QUANTITIES])
    settings = json.loads(record["settings"])
    options = FitOptions(
        Discrepancy(settings["discrepancy"], from_json(record["discrepancy"], file.name)),
        settings["engine"],
        Priors(**settings["priors"]),
        settings["draws"],
        int(record["seed"]),
    )
    summary = saved.frame_from_json(record["summary"])
    summary = summary.astype(
        {"optimization_converged": "boolean", "paper_outside": "string", "divergences": "Int64"}
    )
    return Fit(summary, draws.reshape(*draws.shape[:2], -1), read_arms(file), options)


def parts_of(result: Fit) -> tuple[ArmTable, Array, FitOptions]:
    """Return a fit's arms, its draws as (quantities, rows, draws), and its options."""
    return result._table, result._draws, result._options


def protected_files(result: Fit) -> list[Path]:
    """Return the files that the fit came from."""
    return [*inputs_of(result._table), *files_of(result._options.discrepancy)]


def model_of(arms: Sequence[Arm], charts: ChartLibrary, priors: Priors) -> Any:
    """Pose all usable rows as one PyMC model."""
    if len(arms) > MAX_TRIAL_ROWS:
        raise InputError(f"one model holds up to {MAX_TRIAL_ROWS} rows; got {len(arms):,}")
    notes, count, trials = plan_trials(arms, charts, replace(priors, chart=1))
    if not count:
        raise InputError(f"no row can be modelled: {notes[arms[0]].text}")
    return _pymc_model(list(trials), arms)


def _pymc_model(trials: Sequence[Trial], arms: Sequence[Arm]) -> Any:
    from bmimap_bayes.bayes.model.graph import pymc_model

    rows = [arms.index(arm) for trial in trials for arm in trial.arms]
    names = [trial.arms[0].study or f"row {arms.index(trial.arms[0])}" for trial in trials]
    joined = side_by_side([next(iter(trial.models.values())) for trial in trials], names)
    return pymc_model(joined.reordered(np.argsort(rows)), sorted(rows))
