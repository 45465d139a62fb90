"""Drawing one trial's posterior, with the engine that suits it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.bayes.engines.diagnostics import Diagnostics, Sample, of_mixture
from bmimap_bayes.bayes.engines.importance import sample_importance
from bmimap_bayes.bayes.model.planning import Trial
from bmimap_bayes.bayes.model.unknowns import SOURCES
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.defaults import CHAINS
from bmimap_bayes.common.seeds import stream

# On an unlikely chart, so that its checks still mean something.
_FEWEST_DRAWS, _FEWEST_NUTS_DRAWS = 1000, 2000


@dataclass(frozen=True)
class TrialDraws:
    """A trial's posterior, (quantities, rows, draws), and what is known about it."""

    trial: Trial
    draws: Array
    variances: Mapping[str, Array]
    diagnostics: Diagnostics
    remarks: tuple[str, ...]
    unknowns: Mapping[str, Array] = field(default_factory=dict)
    statistics: Mapping[str, Array] = field(default_factory=dict)

    @property
    def arms(self) -> Sequence[Arm]:
        """The rows, in the order of the draws."""
        return self.trial.arms


def sample_trial(
    trial: Trial, engine: str, draws: int, seed: int, workers: int | None = None
) -> TrialDraws:
    """Fit the trial on each of its charts, and pool the draws by the charts' prior weights.

    BMI figures cannot tell which chart the trial's authors would have held to them, so the
    weights are not updated.
    """
    weights, remarks = np.array(list(trial.weights.values())), []
    chart_of_draw = np.searchsorted(weights.cumsum(), (np.arange(draws) + 0.5) / draws)
    chart_of_draw = stream(seed, "chart", *trial.key).permutation(chart_of_draw)
    needed = np.bincount(chart_of_draw, minlength=len(weights)).tolist()

    def sample_on(chart: str, count: int) -> Sample:
        model, random = trial.models[chart].model, stream(seed, "importance", chart, *trial.key)
        if engine != "nuts":
            sample = sample_importance(model, max(count, _FEWEST_DRAWS), random)
            problems = sample.diagnostics.problems(draws)
            if engine == "importance" or not problems or np.isnan(sample.quantities).any():
                return sample
            remarks.append(
                f"fitted by NUTS, since importance sampling had {' and '.join(problems)}"
            )
        from bmimap_bayes.bayes.engines.nuts import sample_nuts

        count = min(max(-(-count // CHAINS) * CHAINS, _FEWEST_NUTS_DRAWS), draws)
        return sample_nuts(model, count, stream(seed, "nuts", chart, *trial.key), workers)

    samples = [sample_on(*pair) for pair in zip(trial.models, needed, strict=True)]
    variances = {
        source: weights @ np.array([model.variances[source] for model in trial.models.values()])
        for source in SOURCES
    }
    if len(samples) > 1:
        means = np.array([sample.quantities[0].mean(axis=1) for sample in samples])
        variances["chart"] = weights @ (means - weights @ means) ** 2
        remarks.append(f"mixed over the charts {', '.join(trial.models)}")
    mixed = _mixed(samples, chart_of_draw)
    return TrialDraws(
        trial,
        mixed.quantities,
        variances,
        mixed.diagnostics,
        tuple(remarks),
        mixed.unknowns,
        mixed.statistics,
    )


def _mixed(samples: Sequence[Sample], chart_of_draw: Array) -> Sample:
    """Take each draw from its chart's sample. They are spaced evenly, so chains stay in order."""
    draws = len(chart_of_draw)
    if len(samples) == 1 and samples[0].quantities.shape[-1] == draws:
        return samples[0]
    quantities = np.empty((*samples[0].quantities.shape[:2], draws))
    unknowns = {name: np.empty(draws) for name in samples[0].unknowns}
    statistics: dict[str, Array] = {}
    for chart, sample in enumerate(samples):
        places = np.flatnonzero(chart_of_draw == chart)
        taken = np.arange(places.size) * sample.quantities.shape[-1] // max(places.size, 1)
        quantities[..., places] = sample.quantities[..., taken]
        for name, values in unknowns.items():
            values[places] = sample.unknowns[name][taken]
        for name, values in sample.statistics.items():
            statistics.setdefault(name, np.zeros(draws, values.dtype))[places] = values[taken]
    shares = np.bincount(chart_of_draw, minlength=len(samples)) / draws
    drawn = np.array([sample.quantities.shape[-1] for sample in samples])
    diagnostics = of_mixture([sample.diagnostics for sample in samples], shares, drawn / draws)
    return Sample(quantities, unknowns, statistics, diagnostics)
