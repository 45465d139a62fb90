"""The NUTS engine: the PyMC model under nutpie, compiled once for all trials of one form.

NUTS moves in scores in which the posterior is nearly a standard normal. They are found from the
importance engine's proposal, and they shorten the trajectories without changing the posterior.
The graph inverts the map by its shortcut. Where that would miss, the draws are then corrected.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bmimap_bayes.bayes.engines.compilation import compile_model, quietly, trace_of
from bmimap_bayes.bayes.engines.correction import corrected, resampled
from bmimap_bayes.bayes.engines.diagnostics import (
    Diagnostics,
    Sample,
    by_chain,
    is_heavy_tailed,
    r_hat_and_ess,
)
from bmimap_bayes.bayes.engines.importance import propose
from bmimap_bayes.bayes.engines.packing import packed, shape_of, unpacked
from bmimap_bayes.bayes.engines.pareto import smoothed_weights
from bmimap_bayes.bayes.engines.scores import Scores
from bmimap_bayes.bayes.model import graph_map
from bmimap_bayes.bayes.model.equations import MappingModel, settings_of
from bmimap_bayes.bayes.model.graph import Labels, pymc_model
from bmimap_bayes.bayes.model.steps import (
    exact_solutions,
    nearby_solutions,
    shortcut_serves,
    with_shortcut,
)
from bmimap_bayes.common.arrays import Array

with quietly():
    import pymc as pm
    import pytensor.tensor as pt
    from pymc.logprob.basic import transformed_conditional_logp
    from pytensor.graph import ancestors, graph_replace

_FEWEST_ROWS = 12
_MOST_KEPT = 16  # compiled models
_COMPILED: dict[Hashable, "_Compiled"] = {}


class _Compiled(NamedTuple):
    program: Any
    inputs: frozenset[str]


def sample_nuts(
    model: MappingModel, draws: int, random: np.random.Generator, workers: int | None
) -> Sample:
    """Draw one trial's posterior on one chart."""
    proposed = propose(model, max(3 * len(model.unknowns) + 12 * model.rows, 1000), random)
    scores = Scores.of(model, proposed)
    model = replace(with_shortcut(model), guards_edge=False)
    program, data = _program(model, scores)
    workers = 1 if model.maps[0].runs_in_numpy else workers  # chains would queue for Python
    # A posterior that presses on a bound takes shorter steps.
    for tune, accept in ((120, 0.8), (500, 0.97)):
        found, statistics = trace_of(program, data, draws, random, workers, tune, accept, False)
        positions = found["scores"][: scores.root.shape[1]].T
        sample = _sample_at(positions, statistics, model, scores, random)
        checks = sample.diagnostics
        # Shorter steps mend neither the weights nor what few draws miss by chance.
        is_hopeless = checks.has_heavy_tail or (draws < 2000 and not checks.divergences)
        if is_hopeless or not checks.problems(draws):
            break
    return sample


def _sample_at(
    positions: Array,
    statistics: Mapping[str, Array],
    model: MappingModel,
    scores: Scores,
    random: np.random.Generator,
) -> Sample:
    """Turn the sampler's positions, (draws, scores), into the model's variables."""
    draws, count = len(positions), len(model.unknowns)
    unknowns = dict(zip(model.unknowns, scores.unknowns(positions).T[..., None], strict=False))
    nearby = nearby_solutions(model, unknowns, draws)
    values = scores.values(positions, (nearby[0].T, nearby[1].T))[0].T
    quantities = values[count:].reshape(4, model.rows, draws)
    chosen, pareto_k, is_heavy = np.arange(draws), np.nan, False
    if not shortcut_serves(model, _typical_and_extreme(unknowns, random)):
        exact = exact_solutions(model, unknowns, draws)
        moved, log_weights = corrected(model, quantities, nearby, exact)
        if np.isfinite(by_chain(log_weights)).any(axis=1).all():
            weights, pareto_k = smoothed_weights(log_weights)
            chosen = resampled((weights + 1e-300) * np.isfinite(log_weights), random)
            quantities, is_heavy = moved, is_heavy_tailed(pareto_k, weights)
        else:  # a whole chain stayed where no children fit
            pareto_k, is_heavy = np.inf, True
    r_hat, ess = r_hat_and_ess(quantities[..., chosen])
    divergences = int(statistics["diverging"].sum())
    return Sample(
        quantities[..., chosen],
        {name: unknowns[name][chosen, 0] for name in model.without_unused().unknowns},
        statistics,
        Diagnostics("nuts", r_hat.max(axis=0), ess.min(axis=0), divergences, pareto_k, is_heavy),
    )


def _typical_and_extreme(
    unknowns: Mapping[str, Array], random: np.random.Generator
) -> dict[str, Array]:
    """Keep a few draws at random, and those in which each unknown is lowest and highest."""
    kept = [
        draw
        for each in unknowns.values()
        for draw in (each.argmin(), each.argmax(), *random.integers(len(each), size=8))
    ]
    return {name: each[kept] for name, each in unknowns.items()}


def _program(model: MappingModel, scores: Scores) -> tuple[Any, dict[str, Array]]:
    """Return a program and the trial's data for it, compiling only if the form is new."""
    capacity = model.rows if model.maps[0].runs_in_numpy else _FEWEST_ROWS
    while capacity < model.rows:
        capacity *= 3
    data, form = packed(model, scores, capacity)
    if form not in _COMPILED:
        if len(_COMPILED) == _MOST_KEPT:
            del _COMPILED[next(iter(_COMPILED))]
        _COMPILED[form] = _compile(model, scores, data)
    program, inputs = _COMPILED[form]
    return program, {name: values for name, values in data.items() if name in inputs}


def _compile(model: MappingModel, scores: Scores, data: Mapping[str, Array]) -> _Compiled:
    """Compile the model's density in the scores, with the arrays as data that can be replaced."""
    with quietly(), pm.Model(check_bounds=False) as standardised:
        symbols = {
            name: pm.Data(name, each, shape=shape_of(name, each)) for name, each in data.items()
        }
        position = pm.Flat("scores", shape=len(data["root"]))
    rows = data["by_row"].shape[1]
    with quietly():
        model, scores = unpacked(model, scores, symbols)
        first = scores.unknowns(position)
        unknowns = {name: first[k : k + 1] for k, name in enumerate(model.unknowns)}
        figures, settings = model.reported, settings_of(model.unknowns, unknowns)
        # The likelihood holds the same nodes, and PyTensor merges the two.
        mean, log_sd, _ = graph_map.inverse(model, (figures[0], figures[1]), settings)
        values, log_jacobian = scores.values(position, (mean, log_sd))
        z_mean, log_z_sd, m_z, log_s_z = (
            values[len(unknowns) + k * rows : len(unknowns) + (k + 1) * rows] for k in range(4)
        )
        value_of = unknowns | {
            "own": pt.stack([z_mean, log_z_sd]),
            "m_z": m_z,
            "s_z": pt.exp(log_s_z),
            "reported": figures,
        }
        density = _log_density(pymc_model(model, Labels()), value_of) + log_s_z.sum() + log_jacobian
    with quietly(), standardised:
        pm.Potential("density", density - symbols["is_spare"] @ position**2 / 2)
    inputs = frozenset(each.name for each in ancestors(standardised.potentials) if each.name)
    return _Compiled(compile_model(standardised), inputs)


def _log_density(posed: Any, value_of: Mapping[str, Any]) -> Any:
    """Return a model's joint log density at these values, with none of PyMC's own transforms."""
    stand_ins = {each: each.type(name=each.name) for each in posed.basic_RVs}
    terms = transformed_conditional_logp(
        posed.basic_RVs, rvs_to_values=stand_ins, rvs_to_transforms={}
    )
    swaps = {
        stand_in: stand_in.type.filter_variable(value_of[each.name])
        for each, stand_in in stand_ins.items()
    }
    return graph_replace(sum(term.sum() for term in terms), swaps)
