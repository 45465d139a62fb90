"""The result of a network meta-analysis."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bmimap_bayes.arms.reconstruct import DEFAULT_AGE_SD
from bmimap_bayes.arms.saved import POSTERIOR_FILE, frame_to_json
from bmimap_bayes.arms.table import charts_of
from bmimap_bayes.bayes.engines.compilation import to_arviz
from bmimap_bayes.bayes.fit.netcdf import as_dataset, write_groups
from bmimap_bayes.bayes.fit.result import fit_record, parts_of, protected_files
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.common.errors import InputError, require_number
from bmimap_bayes.common.files import PathLike, staged_folder
from bmimap_bayes.common.results import Tabular
from bmimap_bayes.common.seeds import stream
from bmimap_bayes.common.tables import write_csv
from bmimap_bayes.methods.batch import Batch, age_and_sex
from bmimap_bayes.methods.forward import TARGET
from bmimap_bayes.methods.links import BmiLink
from bmimap_bayes.methods.quadrature import solve
from bmimap_bayes.synthesis.contrasts.candidates import Converter
from bmimap_bayes.synthesis.contrasts.review import Contrasts, mapping_of, trials_of
from bmimap_bayes.synthesis.contrasts.slopes import slopes_at
from bmimap_bayes.synthesis.pooling import plots
from bmimap_bayes.synthesis.pooling.model import Draws, NmaPriors, Regression, pymc_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT, FORMAT_VERSION = "bmimap-nma", 1
TABLES = (
    "effects", "contrasts", "covariance", "studies", "league", "ranks", "parameters",
    "comparison", "consistency",
)  # fmt: skip


class NmaRecord(NamedTuple):
    """What was fitted, and how."""

    regression: Regression
    draws: Draws
    priors: NmaPriors
    is_random: bool
    covariates: pd.DataFrame
    seed: int


def intervals(draws: Array, **labels: Sequence[object]) -> pd.DataFrame:
    """Summarise each row of draws by its mean, SD and equal-tailed 95% interval."""
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=1)
    figures = {"mean": draws.mean(axis=1), "sd": draws.std(axis=1), "lower": lower, "upper": upper}
    return pd.DataFrame({**labels, **figures})


@dataclass(repr=False)
class Nma(Tabular):
    """The result of `nma`. Effects are differences in change in zBMI, with 95% intervals.

    Attributes
    ----------
    contrasts : Contrasts
        What was pooled, and in its ``studies`` what was not.
    comparison : pandas.DataFrame
        Did the mapping matter? The effects from reported zBMI only, from mapped values taken as
        exact, and with the mapping's uncertainty propagated.
    consistency : pandas.DataFrame
        Residual deviance and DIC, beside those of unrelated mean effects.
    messages : list of str
        The verdict on consistency, and any trouble with the network or the sampler.
    """

    contrasts: Contrasts
    comparison: pd.DataFrame
    consistency: pd.DataFrame
    messages: list[str]
    _record: NmaRecord

    @property
    def effects(self) -> pd.DataFrame:
        """Each treatment against the reference, with the interval for a new trial's effect."""
        effects, tau = self._effects[1:], self._record.draws.tau
        new = effects + tau * stream(self._record.seed, "new trial").standard_normal(effects.shape)
        predicted = intervals(new)[["lower", "upper"]].add_prefix("prediction_")
        return intervals(effects, treatment=self.contrasts.treatments[1:]).join(predicted)

    table = effects

    @property
    def league(self) -> pd.DataFrame:
        """Every ``treatment`` against every other, ``versus``."""
        names = self.contrasts.treatments
        tables = [
            intervals(
                self._effects[row] - self._effects, treatment=[name] * len(names), versus=names
            )
            for row, name in enumerate(names)
        ]
        return pd.concat(tables).query("treatment != versus").reset_index(drop=True)

    @property
    def ranks(self) -> pd.DataFrame:
        """SUCRA, and the probability of each rank. Rank 1 lowers zBMI most."""
        ranks = self._effects.argsort(axis=0).argsort(axis=0) + 1
        count, mean = len(ranks), ranks.mean(axis=1)
        return pd.DataFrame(
            {
                "treatment": self.contrasts.treatments,
                "sucra": (count - mean) / (count - 1),
                "mean_rank": mean,
                **{f"rank_{rank}": (ranks == rank).mean(axis=1) for rank in range(1, count + 1)},
            }
        )

    @property
    def parameters(self) -> pd.DataFrame:
        """``tau``, which is 0 in a fixed-effect model, and each covariate's coefficient."""
        draws = np.vstack([self._record.draws.tau, self._coefficients])
        return intervals(draws, parameter=["tau", *self._record.covariates])

    @property
    def posterior(self) -> xr.Dataset:
        """Draws of ``d`` by ``treatment``, of ``tau``, and of ``beta`` by ``covariate``."""
        variables: dict[str, tuple[tuple[str, ...], Array]] = {}
        coords = {"treatment": self.contrasts.treatments[1:]}
        variables["d"] = ("treatment",), self._effects[1:]
        if self._record.is_random:
            variables["tau"] = (), self._record.draws.tau
        if len(self._coefficients):
            variables["beta"] = ("covariate",), self._coefficients
            coords["covariate"] = list(self._record.covariates)
        return as_dataset(variables, coords)

    def to_arviz(self) -> Any:
        """Return the draws as ArviZ's InferenceData, or as a DataTree from ArviZ 1 on."""
        return to_arviz({"posterior": self.posterior})

    def model(self) -> Any:
        """Return the ``pymc.Model``: ``coefficient`` by ``term``, ``tau``, and the contrasts."""
        record = self._record
        terms = [*self.contrasts.treatments[1:], *record.covariates]
        return pymc_model(record.regression, record.priors, record.is_random, terms)

    def in_bmi(
        self,
        age: float,
        *,
        chart: str = "iotf",
        z_mean: float | None = None,
        z_sd: float | None = None,
    ) -> pd.DataFrame:
        """Express the effects as differences in mean BMI, by the slope at one age and level.

        Parameters
        ----------
        age : float
            The children's mean age in years, with an even sex split.
        chart : str
            The reference chart.
        z_mean, z_sd : float, optional
            The children's zBMI. By default the median of the review's baselines, or 0 and 1.

        Returns
        -------
        pandas.DataFrame
            As `effects`, in kg/m².
        """
        fit = mapping_of(self.contrasts)
        reference = charts_of(parts_of(fit)[0])[chart]
        require_number("age", age, *reference.age_range)
        usual = np.median(list(Converter(fit).levels.values()) or [np.array([0.0, 1.0])], axis=0)
        mean, sd = usual[0] if z_mean is None else z_mean, usual[1] if z_sd is None else z_sd
        require_number("z_mean", mean, -8, 8)
        require_number("z_sd", sd, 0, 8, above=True)
        covariates = age_and_sex(reference, floats([age]), floats([DEFAULT_AGE_SD]), floats([0.5]))
        batch = Batch(BmiLink(reference), floats([mean]), floats([sd]), covariates)
        solution = solve(batch, TARGET)
        if np.isnan(solution.summary).any():
            raise InputError(
                f"no children have a zBMI of {mean:g} (SD {sd:g}) on {chart} at this age"
            )
        effects = self.effects.set_index("treatment")
        return (effects / slopes_at(batch, solution.latent)[0]).reset_index()

    def plot_forest(self) -> "Figure":
        """Plot the effects against the reference, with prediction intervals."""
        return plots.forest(self.effects, self.contrasts.treatments[0], self._record.is_random)

    def plot_network(self) -> "Figure":
        """Plot the treatments and the number of trials that compare each pair."""
        return plots.network(trials_of(self.contrasts), self.contrasts.treatments)

    def plot_ranks(self) -> "Figure":
        """Plot each treatment's probability of each rank."""
        return plots.ranks(self.ranks)

    def plot_comparison(self) -> "Figure":
        """Plot `comparison`: did the mapping matter?"""  # noqa: D400
        return plots.comparison(self.comparison, self.contrasts.treatments[0])

    def save(self, folder: PathLike) -> None:
        """Write each table as CSV, and the draws as ``posterior.nc``, in a folder."""
        record, fit = self._record, mapping_of(self.contrasts)
        own = {
            "contrasts": self.contrasts.table,
            "covariance": self._covariances(),
            "studies": self.contrasts.studies,
        }
        settings = {
            "reference": self.contrasts.treatments[0],
            "model": "random" if record.is_random else "fixed",
            "priors": asdict(record.priors),
        }
        attributes = fit_record(fit) | {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "nma_seed": record.seed,
            "nma_settings": json.dumps(settings, default=float),
            **{name: frame_to_json(table) for name, table in own.items()},
        }
        with staged_folder(folder, protected_files(fit)) as scratch:
            for name in TABLES:
                write_csv(
                    own[name] if name in own else getattr(self, name), scratch / f"{name}.csv"
                )
            groups = {"posterior": self.posterior.assign_attrs(attributes)}
            write_groups(groups, scratch / POSTERIOR_FILE)

    @property
    def _effects(self) -> Array:
        others = self._record.draws.coefficients[: len(self.contrasts.treatments) - 1]
        return np.vstack([np.zeros(others.shape[1]), others])

    @property
    def _coefficients(self) -> Array:
        return self._record.draws.coefficients[len(self.contrasts.treatments) - 1 :]

    def _covariances(self) -> pd.DataFrame:
        rows = [
            (
                trial.study,
                first,
                second,
                trial.treatments[0],
                trial.sampling[i, j],
                trial.mapping[i, j],
            )
            for trial in trials_of(self.contrasts)
            for i, first in enumerate(trial.treatments[1:])
            for j, second in enumerate(trial.treatments[1:])
        ]
        names = ["study", "treatment_1", "treatment_2", "versus", "sampling", "mapping"]
        return pd.DataFrame(rows, columns=names)


def record_of(result: Nma) -> NmaRecord:
    """Return what was fitted, and how."""
    return result._record
