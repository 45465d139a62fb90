"""A review's contrasts on zBMI, with their sampling and mapping covariance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias, Unpack

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bmimap_bayes.arms.read import Source
from bmimap_bayes.arms.table import ArmTable
from bmimap_bayes.bayes.discrepancy.calibration import Discrepancy, open_discrepancy
from bmimap_bayes.bayes.engines.compilation import quietly
from bmimap_bayes.bayes.fit.options import FitKeywords, FitOptions
from bmimap_bayes.bayes.fit.result import Fit
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.common.errors import require_choice
from bmimap_bayes.common.files import PathLike
from bmimap_bayes.common.results import Tabular
from bmimap_bayes.common.seeds import stream
from bmimap_bayes.synthesis.contrasts import wording
from bmimap_bayes.synthesis.contrasts.assembly import USED as USED
from bmimap_bayes.synthesis.contrasts.assembly import Network
from bmimap_bayes.synthesis.contrasts.assumptions import Assumptions
from bmimap_bayes.synthesis.contrasts.origin import Origin, refuse_again
from bmimap_bayes.synthesis.contrasts.trial import SHARED_DOUBTS, TrialContrasts
from bmimap_bayes.synthesis.evidence.remarks import Kind, Note
from bmimap_bayes.synthesis.evidence.selection import Exclude, Selection, Where


@dataclass(repr=False)
class Contrasts(Tabular):
    """The result of `make_contrasts`. Effects are differences in change in zBMI.

    Attributes
    ----------
    studies : pandas.DataFrame
        Every study, with its ``status``: ``used``; ``set aside``; or ``failed``, where bad rows
        kept it out. ``note`` gives the reason, or what was assumed.
    treatments : list of str
        The connected treatments, the reference first.
    messages : list of str
        Every trial or arm that was lost, and what else was noticed.
    """

    studies: pd.DataFrame
    treatments: list[str]
    messages: list[str]
    _trials: list[TrialContrasts]
    _origin: Origin

    @property
    def table(self) -> pd.DataFrame:
        """A row for each ``treatment`` of a trial against that trial's ``versus``."""
        rows = [
            {
                "study": trial.study,
                "time": trial.time,
                "scale": trial.scale,
                "design": trial.design,
                "treatment": name,
                "versus": trial.treatments[0],
                "n": trial.sizes[k + 1],
                "n_versus": trial.sizes[0],
                "effect": trial.effects[k],
                "se": np.sqrt(trial.covariance[k, k]),
                "sampling_variance": trial.sampling[k, k],
                "mapping_variance": trial.mapping[k, k],
                "note": trial.note,
            }
            for trial in self._trials
            for k, name in enumerate(trial.treatments[1:])
        ]
        return pd.DataFrame(rows).astype({"n": "Int64", "n_versus": "Int64"})

    def covariance(self, part: str = "total") -> Array:
        """Return the block-diagonal covariance of `table`'s rows: total, sampling or mapping.

        The doubt about the slope that all trials share is not in it: see `add_likelihood`.
        """
        require_choice("part", part, ("total", "sampling", "mapping"))
        name = "covariance" if part == "total" else part
        return block_diag(*(getattr(trial, name) for trial in self._trials))

    def add_likelihood(self, expected: Any, name: str = "contrasts") -> Any:
        """Add the contrasts, with their full covariance, to the PyMC model that is open.

        If any trial was mapped, the model gains ``{name}_slope_error``: standard normals for the
        doubt about the slope, which all trials share.

        Parameters
        ----------
        expected : tensor
            The true value of each row of `table`, in z.
        name : str
            The observed variable's name.

        Returns
        -------
        tensor
            The observed variable.
        """
        with quietly():
            import pymc as pm

        doubts = floats([trial.slope_doubt for trial in self._trials for _ in trial.effects])
        if (doubts := doubts[:, doubts.any(axis=0)]).size:
            error = pm.Normal(f"{name}_slope_error", shape=doubts.shape[1])
            expected = expected * (1 + pm.math.dot(doubts, error))
        root = np.linalg.cholesky(self.covariance())
        return pm.MvNormal(name, mu=expected, chol=root, observed=self.table["effect"].to_numpy())

    def _overview(self) -> pd.DataFrame:
        return self.table.drop(columns="note")


Review: TypeAlias = Source | Fit | Contrasts


def make_contrasts(
    source: Review,
    *,
    reference: str | None = None,
    time: str | float | None = None,
    exclude: Exclude = None,
    where: Where = None,
    icc: float | None = None,
    correlation: float | None = None,
    charts: PathLike | None = None,
    **options: Unpack[FitKeywords],
) -> Contrasts:
    """Reduce each trial to differences in change in zBMI, with their covariance.

    Parameters
    ----------
    source : path, DataFrame, list, ArmTable, Fit or a saved fit
        A fit gives its arms and its options.
    reference : str, optional
        By default a treatment called control, or else the one in most trials.
    time : str or float, optional
        A follow-up's label, its months, or a window of months such as ``"9-15"``, with both ends
        included. Each trial's last follow-up that matches is used; by default, its last of all.
    exclude : str or list of str, optional
        Studies to leave out.
    where : mapping, str or list of str, optional
        Keep only the studies with these values, as ``{"country": ["UK", "US"]}`` or
        ``"country=UK"``. Their rows with another value are dropped.
    icc : float, optional
        For a cluster trial that gives none. By default 0.02.
    correlation : float, optional
        Between a child's zBMI at baseline and at follow-up, for a trial that gives no change SD.
        By default 0.9 at a year, more for a shorter follow-up and less for a longer one.
    charts : path, optional
        A folder of your own LMS tables.
    **options
        Those of `fit`. The contrasts depend on ``target_chart``, ``discrepancy`` and ``priors``.

    Returns
    -------
    Contrasts
        Of the trials that connect to the reference.
    """
    if isinstance(source, Contrasts):
        chosen = {"reference": reference, "time": time, "exclude": exclude, "where": where}
        assumed = {"icc": icc, "correlation": correlation, "charts": charts}
        refuse_again({**chosen, **assumed, **options}, "contrasts", "make_contrasts")
        return source
    selection = Selection.of(reference, time, exclude, where)
    assumptions = Assumptions(correlation, icc).checked()
    origin = Origin.of(source, selection, assumptions, charts, options)
    return _made(origin.assembly.network(progress=origin.options.progress), origin)


def remake(
    contrasts: Contrasts,
    *,
    correlation: float | None = None,
    icc: float | None = None,
    discrepancy: PathLike | Discrepancy | None = None,
    chart: str | None = None,
    slope: str | None = None,
) -> Contrasts:
    """Make the used trials' contrasts again under other assumptions, or on a target ``chart``."""
    options, assumed = options_of(contrasts), assumptions_of(contrasts)
    options = replace(
        options,
        discrepancy=open_discrepancy(discrepancy or options.discrepancy),
        target_chart=chart or options.target_chart,
        progress=False,
    )
    assumed = Assumptions(
        assumed.correlation if correlation is None else correlation,
        assumed.icc if icc is None else icc,
        slope or assumed.slope,
    )
    before, origin = contrasts._origin.assembly, contrasts._origin.under(options, assumed.checked())
    network = origin.assembly.again(contrasts._trials, contrasts.treatments[0], before.setting)
    return _made(network, origin)


def restored(
    trials: Sequence[TrialContrasts],
    studies: pd.DataFrame,
    treatments: Sequence[str],
    seed: int,
    inputs: Sequence[Path],
) -> Contrasts:
    """Hold contrasts that were saved. They have no arms, and so cannot be made again."""
    options = FitOptions.of({"seed": seed, "discrepancy": "none"})
    return Contrasts(studies, list(treatments), [], list(trials), Origin(options, list(inputs)))


def _made(network: Network, origin: Origin) -> Contrasts:
    studies, treatments, messages, trials = network
    return Contrasts(studies, treatments, [*messages], trials, origin)


def trials_of(contrasts: Contrasts) -> list[TrialContrasts]:
    """Return each used trial's contrasts, in the table's order."""
    return contrasts._trials


def options_of(contrasts: Contrasts) -> FitOptions:
    """Return the options of the mapping."""
    return contrasts._origin.options


def assumptions_of(contrasts: Contrasts) -> Assumptions:
    """Return what was assumed where trials were silent."""
    return contrasts._origin.assembly.setting.assumptions


def arm_table_of(contrasts: Contrasts) -> ArmTable:
    """Return the arms that the contrasts were made from."""
    return contrasts._origin.assembly.table


def input_files(contrasts: Contrasts) -> list[Path]:
    """Return the files that no output may replace."""
    return contrasts._origin.inputs


def baseline_level(contrasts: Contrasts) -> Array:
    """Return the median of the used trials' baseline zBMI means and SDs, or else 0 and 1."""
    levels = contrasts._origin.assembly.levels_of(contrasts._trials)
    return floats(np.median(floats([level[:2] for level in levels] or [(0, 1)]), axis=0))


def noted(contrasts: Contrasts, kind: Kind) -> list[str]:
    """List the studies that have this kind of note, or are named in this kind of message."""
    told = [each for each in contrasts.messages if isinstance(each, Note) and each.kind is kind]
    named = {study for message in told for study in message.studies}
    return sorted(named.union(trial.study for trial in contrasts._trials if trial.has(kind)))


def methods_sentences(contrasts: Contrasts) -> list[str]:
    """Say how the contrasts were made."""
    assembly = contrasts._origin.assembly
    return list(wording.sentences(contrasts._trials, assembly.selection, assembly.setting))


def imputations(contrasts: Contrasts, count: int, seed: int) -> Array:
    """Draw the contrasts with their mapping error, the shared part too, as (contrasts, count)."""
    shared = stream(seed, "shared slope").standard_normal((len(SHARED_DOUBTS), count))
    drawn = []
    for trial in contrasts._trials:
        random = stream(seed, "imputations", trial.study)
        own = random.multivariate_normal(trial.effects, trial.mapping, count, method="eigh").T
        drawn.append(
            own * np.exp(-trial.slope_doubt @ shared - trial.slope_doubt @ trial.slope_doubt / 2)
        )
    return np.vstack(drawn)
