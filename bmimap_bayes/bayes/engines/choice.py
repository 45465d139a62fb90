"""Drawing one trial's posterior, with the engine that suits it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.bayes.engines.diagnostics import Diagnostics
from bmimap_bayes.bayes.engines.importance import sample_importance
from bmimap_bayes.bayes.fit.options import FitOptions
from bmimap_bayes.bayes.model.planning import Trial
from bmimap_bayes.bayes.model.trial import SOURCES, TrialModel
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.seeds import stream


@dataclass(frozen=True)
class TrialDraws:
    """A trial's posterior, (quantities, rows, draws), and what is known about it."""

    trial: Trial
    draws: Array
    variances: Mapping[str, Array]
    diagnostics: Diagnostics
    remarks: tuple[str, ...]

    @property
    def arms(self) -> Sequence[Arm]:
        """The rows, in the order of the draws."""
        return self.trial.arms


def sample_trial(trial: Trial, options: FitOptions) -> TrialDraws:
    """Fit the trial on each of its charts, and pool the draws by the charts' prior weights.

    BMI figures cannot tell which yardstick the trial's authors would have held to them, so the
    weights are not updated.
    """
    remarks = []
    engine = "nuts" if options.engine == "nuts" else "importance"
    fits = [_sample(trial, chart, engine, options) for chart in trial.models]
    diagnostics = Diagnostics.worst([each for _, each in fits])
    if options.engine == "auto" and (problems := diagnostics.problems(options.draws)):
        remarks.append(f"fitted by NUTS, since importance sampling had {' and '.join(problems)}")
        fits = [_sample(trial, chart, "nuts", options) for chart in trial.models]
        diagnostics = Diagnostics.worst([each for _, each in fits])

    weights = np.array(list(trial.weights.values()))
    variances = {
        source: weights @ np.array([model.variances[source] for model in trial.models.values()])
        for source in SOURCES
    }
    draws = fits[0][0]
    if len(fits) > 1:
        shares = (np.arange(options.draws) + 0.5) / options.draws
        charts = stream(options.seed, "chart", *trial.key).permutation(
            np.searchsorted(weights.cumsum(), shares)
        )
        draws = np.choose(charts, [each for each, _ in fits])
        means = np.array([each[0].mean(axis=1) for each, _ in fits])
        variances["chart"] = weights @ (means - weights @ means) ** 2
        remarks.append(f"mixed over the charts {', '.join(trial.models)}")
    return TrialDraws(trial, np.ascontiguousarray(draws), variances, diagnostics, tuple(remarks))


def _sample(
    trial: Trial, chart: str, engine: str, options: FitOptions
) -> tuple[Array, Diagnostics]:
    model: TrialModel = trial.models[chart]
    random = stream(options.seed, engine, chart, *trial.key)
    if engine == "importance":
        return sample_importance(model, options.draws, random)
    from bmimap_bayes.bayes.model.graph import sample_nuts

    return sample_nuts(model, options.draws, random, options.workers)
