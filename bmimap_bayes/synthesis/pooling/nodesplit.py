"""Node-splitting: a comparison's own trials against the rest of the network."""

from collections import defaultdict
from itertools import combinations

import numpy as np
import pandas as pd

from bmimap_bayes.synthesis.pooling.model import Network
from bmimap_bayes.synthesis.pooling.pool import Pooled
from bmimap_bayes.synthesis.pooling.revision import Links, revise

_SIDES = ("direct", "indirect", "difference")
_ESTIMATES = [f"{side}{end}" for side in _SIDES for end in ("", "_lower", "_upper")]


def direct_comparisons(network: Network) -> dict[tuple[str, str], list[int]]:
    """List the studies that compare each treatment with each that comes before it."""
    found = defaultdict(list)
    for number, study in enumerate(network.studies):
        places = sorted(network.places[name] for name in study.treatments)
        for versus, treatment in combinations(places, 2):
            found[versus, treatment].append(number)
    names = network.treatments
    return {(names[pair[1]], names[pair[0]]): found[pair] for pair in sorted(found)}


def node_split(pooled: Pooled) -> pd.DataFrame:
    """Split every comparison that has both direct evidence and, from other trials, indirect.

    A trial with both treatments gives their contrast to the direct side. Only the contrasts among
    its other arms go to the indirect side, so no arm is on both, and the reference plays no part
    (van Valkenhoef and others, 2016). The two sides have one tau, which is estimated anew.
    """
    network, links, rows = pooled.network, Links(pooled.network), []
    for (treatment, versus), numbers in direct_comparisons(network).items():
        studies = [network.studies[number] for number in numbers]
        rest = [
            study.among([name for name in study.treatments if name not in (treatment, versus)])
            for study in studies
            if len(study.treatments) > 3
        ]
        designs = ([study.treatments for study in group] for group in (studies, rest))
        if len(set(links.parts((treatment, versus), *designs))) > 1:
            continue
        added = network.rows_of([*(study.among((versus, treatment)) for study in studies), *rest])
        is_direct = added.study < len(studies)
        added = added._replace(design=np.column_stack([added.design, is_direct]))
        removed = np.concatenate([np.arange(*network.starts[k : k + 2]) for k in numbers])
        indirect = np.r_[pooled.difference(treatment, versus), 0]
        gap = np.r_[np.zeros(len(indirect) - 1), 1]
        sides = np.array([indirect + gap, indirect, gap])
        terms, split, _ = revise(
            pooled.posterior, network.regression.take(removed), added, keep=sides
        )
        mixture = split.of(sides[:, terms])
        figures = mixture.summary()
        estimates = np.column_stack([figures[name] for name in ("mean", "lower", "upper")])
        rows.append((treatment, versus, len(studies), *estimates.flat, mixture.p[2], split.tau))
    table = pd.DataFrame(rows, columns=["treatment", "versus", "studies", *_ESTIMATES, "p", "tau"])
    return table.astype(dict.fromkeys([*_ESTIMATES, "p", "tau"], float) | {"studies": int})
