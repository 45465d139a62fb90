"""What each study does to the pooled effects."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bmimap_bayes.common.arrays import Array
from bmimap_bayes.synthesis.pooling.consistency import Residuals
from bmimap_bayes.synthesis.pooling.exact import cross_products, precisions, quadratic_forms
from bmimap_bayes.synthesis.pooling.pool import Pooled, Pooling
from bmimap_bayes.synthesis.pooling.revision import Links, revise

LEVEL = 0.05  # the chance that a review with no outlier has one named
_COLUMNS = [
    "study", "weight", "contrasts", "deviance", "p", "outlier", "treatment", "versus", "effect",
    "pooled", "leave_one_out", "leave_one_out_lower", "leave_one_out_upper", "leave_one_out_tau",
    "note",
]  # fmt: skip


def influence_table(pooling: Pooling, pooled: Pooled) -> pd.DataFrame:
    """Give each study's weight and deviance, and the analysis without it.

    Outliers are always judged with random effects. With a fixed effect, one wild trial or plain
    heterogeneity would make an outlier of every other.
    """
    network, table = pooled.network, _without_each(pooled)
    if not pooling.is_random:
        table["p"] = _without_each(replace(pooling, is_random=True).pool(network.studies))["p"]
    deviances = Residuals.of(pooled).deviances(network.regression.variances)[0]
    # If the other trials cannot check each other, the fault may as well be theirs.
    spare = network.starts[-1] - np.diff(network.starts) - (len(network.treatments) - 1)
    return table.assign(
        weight=study_weights(pooled),
        contrasts=np.diff(network.starts),
        deviance=network.by_study(deviances),
        outlier=(table["p"] * table["p"].count() < LEVEL) & (spare > 0),
    )


def study_weights(pooled: Pooled) -> Array:
    """Return each study's percentage of the information on the effects: its share of leverage.

    With two treatments these are the inverse-variance weights, averaged over tau.
    """
    network, posterior = pooled.network, pooled.posterior.likely
    design = network.regression.design[:, : len(network.treatments) - 1]
    weights = precisions(network.regression, posterior.grid)
    leverage = weights * quadratic_forms(design, np.linalg.inv(cross_products(design, weights)))
    return 100 * network.by_study(posterior.weights @ leverage) / design.shape[1]


def _without_each(pooled: Pooled) -> pd.DataFrame:
    links, count = Links(pooled.network), len(pooled.network.studies)
    return pd.DataFrame([_leave_out(pooled, k, links) for k in range(count)], columns=_COLUMNS)


def _leave_out(pooled: Pooled, number: int, links: Links) -> dict[str, object]:
    """Describe the study's comparison that moves most without it, and test how it fits the rest."""
    network = pooled.network
    study, own = network.studies[number], slice(*network.starts[number : number + 2])
    names = sorted(study.treatments, key=network.places.__getitem__)
    parts = dict(zip(names, links.parts(names, [names]), strict=True))
    pairs = [(second, first) for first, second in combinations(names, 2)]
    testable = len(names) - len(set(parts.values()))
    if testable:
        pairs = [(first, second) for first, second in pairs if parts[first] == parts[second]]
    differences = np.array([pooled.difference(*pair) for pair in pairs])
    before = differences @ (pooled.posterior.weights @ pooled.posterior.means)
    row: dict[str, object] = {"p": np.nan, "note": "no other trial connects its treatments"}
    most = 0
    if testable:
        removed = network.regression.take(own)
        terms, without, misfit = revise(pooled.posterior, removed, keep=differences)
        after = without.of(differences[:, terms]).summary()
        most = int(np.argmax(np.abs(after["mean"] - before)))
        row = {
            "p": without.weights @ chdtrc(testable, np.maximum(misfit, 0)),
            "leave_one_out": after["mean"][most],
            "leave_one_out_lower": after["lower"][most],
            "leave_one_out_upper": after["upper"][most],
            "leave_one_out_tau": without.tau,
            "note": "" if testable == len(names) - 1 else "without it, a treatment is cut off",
        }
    treatment, versus = pairs[most]
    return row | {
        "study": study.name,
        "treatment": treatment,
        "versus": versus,
        "effect": study.among((versus, treatment)).effects[0],
        "pooled": before[most],
    }
