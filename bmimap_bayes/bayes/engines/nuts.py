"""The NUTS engine: the PyMC model under nutpie, compiled once for all trials of one form.

NUTS moves in scores in which the posterior is nearly a standard normal. They are found from the
importance engine's proposal, and they shorten the trajectories without changing the posterior.
"""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bmimap_bayes.bayes.engines.compilation import compile_model, quietly, trace_of
from bmimap_bayes.bayes.engines.diagnostics import Diagnostics, Sample, r_hat_and_ess
from bmimap_bayes.bayes.engines.importance import propose
from bmimap_bayes.bayes.engines.packing import CHART_GRID, packed, unpacked
from bmimap_bayes.bayes.engines.scores import Scores
from bmimap_bayes.bayes.model.equations import MappingModel
from bmimap_bayes.bayes.model.graph import Labels, pymc_model
from bmimap_bayes.bayes.model.steps import with_fewest_steps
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


def bends_sharply(model: MappingModel, random: np.random.Generator) -> bool:
    """Tell whether the map bends so much that NUTS would take many minutes, and might diverge."""
    rows = _prepared(model, random)[0].maps[0]
    return rows.is_slow_to_compile and rows.batch.link.takes_tensors


def sample_nuts(
    model: MappingModel, draws: int, random: np.random.Generator, workers: int | None
) -> Sample:
    """Draw one trial's posterior on one chart."""
    model, scores = _prepared(model, random)
    capacity = model.rows if model.maps[0].runs_in_numpy else _FEWEST_ROWS
    while capacity < model.rows:
        capacity *= 3

    data, form = packed(model, scores, capacity)
    if form not in _COMPILED:
        if len(_COMPILED) == _MOST_KEPT:
            del _COMPILED[next(iter(_COMPILED))]
        _COMPILED[form] = _compile(model, scores, data)
    program, inputs = _COMPILED[form]
    data = {name: values for name, values in data.items() if name in inputs}

    workers = 1 if model.maps[0].runs_in_numpy else workers  # chains would queue for Python
    # A posterior that presses on a bound, or bends sharply, takes shorter steps.
    for tune, accept in ((120, 0.8), (500, 0.97)):
        found, statistics = trace_of(program, data, draws, random, workers, tune, accept, False)
        values = scores.values(found["scores"][: len(scores.centre)].T)[0].T
        unknowns, quantities = np.split(values, [len(model.unknowns)])
        quantities = quantities.reshape(4, model.rows, draws)
        r_hat, ess = r_hat_and_ess(quantities)
        divergences = int(statistics["diverging"].sum())
        diagnostics = Diagnostics("nuts", r_hat.max(axis=0), ess.min(axis=0), divergences)
        if not diagnostics.problems(draws) or (draws < 2000 and not divergences):
            break
    used = model.without_unused().unknowns
    named = {
        name: each for name, each in zip(model.unknowns, unknowns, strict=True) if name in used
    }
    return Sample(quantities, named, statistics, diagnostics)


def _prepared(model: MappingModel, random: np.random.Generator) -> tuple[MappingModel, Scores]:
    proposed = propose(model, max(3 * len(model.unknowns) + 12 * model.rows, 1000), random)
    scores = Scores.of(model, proposed)
    # Some typical values of the unknowns, and the most extreme of each.
    weighty = proposed.unknowns[:, np.isfinite(proposed.log_weights)]
    tried = weighty[
        :, np.r_[: min(30, weighty.shape[1]), weighty.argmin(axis=1), weighty.argmax(axis=1)]
    ]
    some = dict(zip(model.unknowns, tried[..., None], strict=True))
    return with_fewest_steps(model, some), scores


def _compile(model: MappingModel, scores: Scores, data: Mapping[str, Array]) -> _Compiled:
    """Compile the model's density in the scores, with the arrays as data that can be replaced."""
    with quietly(), pm.Model(check_bounds=False) as standardised:
        symbols = {
            name: pm.Data(name, each, shape=(None, 6) if name == CHART_GRID else each.shape)
            for name, each in data.items()
        }
        free = pm.Flat("scores", shape=len(data["root"]))
    with quietly():
        model, scores = unpacked(model, scores, symbols)
        posed, count = pymc_model(model, Labels()), len(model.unknowns)
        values, log_jacobian = scores.values(free)
        rows = data["by_row"].shape[1]
        z_mean, log_z_sd, m_z, log_s_z = (
            values[count + k * rows : count + (k + 1) * rows] for k in range(4)
        )
        value_of = {name: values[k : k + 1] for k, name in enumerate(model.unknowns)} | {
            "own": pt.stack([z_mean, log_z_sd]),
            "m_z": m_z,
            "s_z": pt.exp(log_s_z),
            "reported": model.reported,
        }
        density = _log_density(posed, value_of) + log_s_z.sum() + log_jacobian
    with quietly(), standardised:
        pm.Potential("density", density - symbols["is_spare"] @ free**2 / 2)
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
