"""A review's contrasts on zBMI, with their sampling and mapping covariance."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypedDict

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bmimap_bayes.arms.arm import Arm, grouped
from bmimap_bayes.arms.read import Source, as_table
from bmimap_bayes.arms.saved import is_saved_fit
from bmimap_bayes.arms.table import ArmTable, arms_of
from bmimap_bayes.bayes.engines.compilation import quietly
from bmimap_bayes.bayes.fit.many_arms import fit_with
from bmimap_bayes.bayes.fit.options import FitOptions
from bmimap_bayes.bayes.fit.result import Fit, load_fit, parts_of, protected_files
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.defaults import MAX_TREATMENTS
from bmimap_bayes.common.errors import InputError, require_choice
from bmimap_bayes.common.files import PathLike
from bmimap_bayes.common.results import Tabular
from bmimap_bayes.common.text import label_key, listed
from bmimap_bayes.synthesis.contrasts.candidates import Converter
from bmimap_bayes.synthesis.contrasts.network import connected_parts, reaching, treatments_of
from bmimap_bayes.synthesis.contrasts.notes import Kind
from bmimap_bayes.synthesis.contrasts.trial import TrialContrasts, trial_contrasts
from bmimap_bayes.synthesis.contrasts.visits import SetAside

USED, SET_ASIDE, FAILED = "used", "set aside", "failed"
MAX_CONTRASTS = 5000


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
        What was noticed about the network.
    """

    studies: pd.DataFrame
    treatments: list[str]
    messages: list[str]
    _trials: list[TrialContrasts]
    _fit: Fit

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
                "note": " | ".join(trial.notes),
            }
            for trial in self._trials
            for k, name in enumerate(trial.treatments[1:])
        ]
        return pd.DataFrame(rows).astype({"n": "Int64", "n_versus": "Int64"})

    def covariance(self, part: str = "total") -> Array:
        """Return the block-diagonal covariance of `table`'s rows: total, sampling or mapping."""
        require_choice("part", part, ("total", "sampling", "mapping"))
        name = "covariance" if part == "total" else part
        return block_diag(*(getattr(trial, name) for trial in self._trials))

    def add_likelihood(self, expected: Any, name: str = "contrasts") -> Any:
        """Add the contrasts, with their full covariance, to the PyMC model that is open.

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

        root = np.linalg.cholesky(self.covariance())
        return pm.MvNormal(name, mu=expected, chol=root, observed=self.table["effect"].to_numpy())

    def _overview(self) -> pd.DataFrame:
        return self.table.drop(columns="note")


Review: TypeAlias = Source | Fit | Contrasts


def trials_of(contrasts: Contrasts) -> list[TrialContrasts]:
    """Return each used trial's contrasts, in the table's order."""
    return contrasts._trials


def mapping_of(contrasts: Contrasts) -> Fit:
    """Return the fit that the contrasts were made from."""
    return contrasts._fit


class Assumptions(NamedTuple):
    """What stands in for the figures that trials do not report."""

    correlation: float | None = None
    icc: float = 0.02
    slope: str = "z"


class ContrastKeywords(TypedDict, total=False):
    """The keyword arguments of `make_contrasts`."""

    reference: str | None
    time: str | None
    exclude: str | Sequence[str] | None
    where: Mapping[str, object] | str | Sequence[str] | None
    icc: float | None
    correlation: float | None
    charts: PathLike | None


def options_of(contrasts: Contrasts) -> FitOptions:
    """Return the options of the mapping."""
    return parts_of(contrasts._fit)[2]


def arm_table_of(contrasts: Contrasts) -> ArmTable:
    """Return the arms that the contrasts were made from."""
    return parts_of(contrasts._fit)[0]


def input_files(contrasts: Contrasts) -> list[Path]:
    """Return the files that no output may replace."""
    return protected_files(contrasts._fit)


def assumptions_of(contrasts: Contrasts) -> Assumptions:
    """Return what was assumed where trials were silent."""
    return Assumptions(options_of(contrasts).priors.correlation)


def baseline_level(contrasts: Contrasts) -> Array:
    """Return the median of the trials' baseline zBMI means and SDs."""
    return np.median(list(Converter(contrasts._fit).levels.values()) or [[0.0, 1.0]], axis=0)


def imputations(contrasts: Contrasts, count: int, seed: int) -> Array:
    """Draw the contrasts with their mapping error, as (contrasts, count)."""
    return np.array([np.resize(row, count) for trial in contrasts._trials for row in trial.draws])


def noted(contrasts: Contrasts, kind: Kind) -> list[str]:
    """List the used studies that have this kind of note."""
    if kind is Kind.FOLLOW_UP_ONLY:
        return [trial.study for trial in contrasts._trials if trial.design == "follow-up only"]
    text = kind.value.lower()
    return [trial.study for trial in contrasts._trials if text in " ".join(trial.notes)]


def methods_sentences(contrasts: Contrasts) -> list[str]:
    """Say how the contrasts were made."""
    return ["Each trial's covariance was that of sampling plus that of the mapping."]


def remake(
    contrasts: Contrasts,
    *,
    correlation: float | None = None,
    icc: float | None = None,
    discrepancy: Any = None,
    chart: str | None = None,
    slope: str | None = None,
) -> Contrasts:
    """Make the same trials' contrasts under other assumptions."""
    return make_contrasts(
        contrasts._fit, reference=contrasts.treatments[0], correlation=correlation
    )


def make_contrasts(
    source: Review,
    *,
    reference: str | None = None,
    time: str | None = None,
    exclude: str | Sequence[str] | None = None,
    where: Mapping[str, object] | str | Sequence[str] | None = None,
    icc: float | None = None,
    correlation: float | None = None,
    charts: PathLike | None = None,
    **options: Any,
) -> Contrasts:
    """Reduce each trial to differences in change in zBMI, with their covariance.

    Parameters
    ----------
    source : path, DataFrame, list, ArmTable, Fit or a saved fit
        Arms are fitted first; a fit's draws are used as they are.
    reference : str, optional
        By default a treatment called control, or else the one in most trials.
    time : str, optional
        A follow-up's label, or its months. By default, each trial's last.
    charts : path, optional
        A folder of your own LMS tables.
    **options
        Those of `fit`.

    Returns
    -------
    Contrasts
        Of the trials that connect to the reference.
    """
    if isinstance(source, Contrasts):
        _refuse_again({"reference": reference, "time": time, "charts": charts} | options, "made")
        return source
    fit = _as_fit(source, charts, options)
    if correlation is not None:
        priors = replace(fit._options.priors, correlation=correlation)
        fit = replace(fit, _options=replace(fit._options, priors=priors))
    left_out = [exclude] if isinstance(exclude, str) else exclude or ()
    arms = [arm for arm in arms_of(parts_of(fit)[0]) if arm.study not in left_out]
    chosen = _reference(arms, reference)
    converter, trials, records = Converter(fit), [], {}
    for study, rows in sorted(grouped(arms, lambda arm: arm.study).items()):
        try:
            if not study:
                raise SetAside(f"{rows[0].place}: no study. Name the trial on each row")
            trials.append(trial_contrasts(rows, converter, time and str(time), chosen))
        except SetAside as reason:
            is_bad = not study or any(
                arm.notes.failures[0] in str(reason) for arm in rows if arm.failed
            )
            records[study] = {"status": FAILED if is_bad else SET_ASIDE, "note": str(reason)}
    if not trials:
        reasons = [f"{study}: {record['note']}" for study, record in records.items()]
        raise InputError(f"no study gives a contrast. {' / '.join(reasons[:3])}.")
    return _connected(trials, records, chosen, fit)


def _refuse_again(given: Mapping[str, Any], done: str) -> None:
    ignored = ("progress", "workers", "seed")
    if names := [
        name for name, value in given.items() if value is not None and name not in ignored
    ]:
        raise InputError(
            f"{listed(names)} cannot apply to what is {done} already. Start from the arms."
        )


def _as_fit(source: Source | Fit, charts: PathLike | None, options: Mapping[str, Any]) -> Fit:
    if isinstance(source, list | tuple) and len(source) == 1:
        source = source[0]
    if isinstance(source, Fit) or is_saved_fit(source):
        _refuse_again(options, "fitted")
        return source if isinstance(source, Fit) else load_fit(str(source))
    chosen = FitOptions.of(options)
    return fit_with(as_table(source, charts, chosen.row_limit), chosen, point_estimates=False)


def _reference(arms: Sequence[Arm], wanted: str | None) -> str:
    counts = Counter(
        treatment for _, treatment in {(a.study, a.treatment) for a in arms if a.treatment}
    )
    if not counts:
        raise InputError("no row names its arm. Add the column arm or treatment.")
    by_key = {label_key(name): name for name in counts}
    if wanted is None:
        return by_key.get("control") or min(counts, key=lambda name: (-counts[name], name))
    if label_key(str(wanted)) not in by_key:
        raise InputError(
            f"no treatment {wanted!r}. Choose a reference from {listed(sorted(counts))}."
        )
    return by_key[label_key(str(wanted))]


def _connected(
    trials: list[TrialContrasts], records: dict[str, dict[str, str]], reference: str, fit: Fit
) -> Contrasts:
    used, parts = reaching(trials, reference), connected_parts(trials)
    named = "; ".join(f"{{{listed(sorted(part))}}}" for part in parts[:20])
    if not used:
        raise InputError(f"no usable trial has {reference!r}. Choose a reference from {named}.")
    treatments = treatments_of(used, reference)
    if len(treatments) > MAX_TREATMENTS or sum(len(each.effects) for each in used) > MAX_CONTRASTS:
        raise InputError(
            f"the network is over the limit of {MAX_TREATMENTS} treatments or {MAX_CONTRASTS:,} "
            "contrasts. Group arms with the column treatment."
        )
    for trial in trials:
        source = {"time": trial.time, "scale": trial.scale, "design": trial.design}
        records[trial.study] = source | (
            {"status": USED, "note": " | ".join(trial.notes)}
            if trial.treatments[0] in treatments
            else {"status": SET_ASIDE, "note": f"its treatments are not connected to {reference}"}
        )
    split = f"The network is disconnected. Its parts are {named}. Only {reference}'s is used."
    messages = [split] if len(parts) > 1 else []
    studies = pd.DataFrame(
        [{"study": study} | records[study] for study in sorted(records)],
        columns=["study", "status", "time", "scale", "design", "note"],
    )
    return Contrasts(studies, treatments, messages, used, fit)
