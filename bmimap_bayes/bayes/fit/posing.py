"""A table of arms as one PyMC model, with its rows and trials named."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.arms.table import ArmTable, arms_of, charts_of
from bmimap_bayes.bayes.discrepancy.calibration import Discrepancy, calibration_of
from bmimap_bayes.bayes.discrepancy.errors import error_models
from bmimap_bayes.bayes.engines.choice import sample_trial
from bmimap_bayes.bayes.engines.compilation import quietly
from bmimap_bayes.bayes.fit.discrepancy_graph import TrialDiscrepancy, discrepancy_variables
from bmimap_bayes.bayes.fit.labels import ROW_COORDINATES, trial_labels
from bmimap_bayes.bayes.fit.options import FitOptions
from bmimap_bayes.bayes.model.distributions import Normal, quantiles_at
from bmimap_bayes.bayes.model.equations import MappingModel
from bmimap_bayes.bayes.model.graph import Labels, pymc_model
from bmimap_bayes.bayes.model.nesting import with_arrays
from bmimap_bayes.bayes.model.planning import Plan
from bmimap_bayes.bayes.model.steps import with_fewest_steps
from bmimap_bayes.bayes.model.unknowns import OF_CHILDREN, Unknown
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.backend import Tensor
from bmimap_bayes.common.defaults import DRAWS, MAX_TRIAL_ROWS, SEED
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.methods.target_chart import find_target, needs_conversion

with quietly():
    import pymc as pm
    import pytensor.tensor as pt


def model_of_table(table: ArmTable, options: FitOptions, discrepancy: Discrepancy) -> Any:
    """Pose all usable rows, each on its assumed chart."""
    arms = arms_of(table)
    if len(arms) > MAX_TRIAL_ROWS:
        raise InputError(
            f"one model holds up to {MAX_TRIAL_ROWS} rows; got {len(arms):,}. Give fewer trials."
        )
    plan = Plan(arms, charts_of(table), replace(options.priors, chart=1))
    if not plan.groups:
        raise InputError(f"no row can be modelled: {plan.notes[arms[0]].text}")
    position = {arm: row for row, arm in enumerate(arms)}
    used = sorted((arm for rows in plan.groups for arm in rows), key=position.__getitem__)
    if options.target_chart is not None:
        target = find_target(options.target_chart, charts_of(table))
        if other := next((arm for arm in used if needs_conversion(arm, target)), None):
            raise InputError(
                f"{other.place}: the model holds {other.scale} on its own chart, {other.chart}, "
                "and only a fit converts it to the target. Leave out this row, or the target chart."
            )
    assembled, trial_of = plan.together(used)
    trials = trial_labels(plan.groups, position)
    calibration, parts = calibration_of(discrepancy), []
    for trial in plan.trials() if calibration.scales else ():
        centre = sample_trial(trial, "importance", DRAWS, SEED).draws[:2].mean(axis=-1)
        rows = np.array([used.index(arm) for arm in trial.arms])
        if errors := error_models(calibration, trial, centre):
            parts.append(TrialDiscrepancy(rows, centre, errors))
    rows_of = {arm: position[arm] for arm in used}
    return labelled_model(assembled.model, rows_of, np.array(trials)[trial_of], parts)


def labelled_model(
    model: MappingModel,
    rows: Mapping[Arm, int],
    trial_names: Array,
    discrepancies: Sequence[TrialDiscrepancy] = (),
) -> Any:
    """Pose a model whose rows have these positions in the table, and belong to these trials."""
    coords: dict[str, Sequence[object]] = {"row": list(rows.values()), "moment": ["mean", "log_sd"]}
    coords |= {name: [getattr(arm, name) for arm in rows] for name in ROW_COORDINATES}
    unknowns, dimension_of = {}, {}
    for name, unknown in model.without_unused().unknowns.items():
        unknowns[name], first_rows = _only_where_used(unknown)
        dimension_of[name] = "trial" if name in OF_CHILDREN else f"{name}_trial"
        coords[dimension_of[name]] = trial_names[first_rows].tolist()
    scores = np.random.default_rng(0).standard_normal((len(unknowns), 30, 1))
    typical = {
        name: each.prior.at_scores(1.2 * score + 0 * each.reported)
        for (name, each), score in zip(unknowns.items(), scores, strict=True)
    }
    posed = pymc_model(
        with_fewest_steps(replace(model, unknowns=unknowns), typical),
        Labels(coords, dimension_of),
        partial(discrepancy_variables, discrepancies) if discrepancies else None,
    )
    # The same unknowns as standard scores, to compare how far the figures have moved each.
    names = [
        f"{trial}: {each.label}"
        for name, each in unknowns.items()
        for trial in coords[dimension_of[name]]
    ]
    standard = [_score(posed[name], each) for name, each in unknowns.items()]
    with posed:
        posed.add_coord("shared_unknown", names or ["unused"])
        pm.Deterministic("shared", pt.concatenate(standard or [pt.zeros(1)]), dims="shared_unknown")
    return posed


def _only_where_used(unknown: Unknown) -> tuple[Unknown, Array]:
    """Drop the trials in which an unknown moves no row, and return one row of each that is kept."""
    moved = np.flatnonzero(unknown.loading)
    kept, firsts = np.unique(unknown.trial_of[moved], return_index=True)
    restricted = replace(
        unknown,
        prior=with_arrays(unknown.prior, lambda _, values: values[kept]),
        reported=unknown.reported[kept],
        trial_of=np.searchsorted(kept, unknown.trial_of).clip(max=len(kept) - 1),
    )
    return restricted, moved[firsts]


def _score(values: Tensor, unknown: Unknown) -> Tensor:
    prior = unknown.prior
    if isinstance(prior, Normal):
        return ((pt.log(values) if prior.in_logs else values) - prior.centre) / prior.spread
    low, middle, high = quantiles_at(prior, -1, 0, 1)
    return (values - middle) / ((high - low) / 2)
