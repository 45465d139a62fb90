"""The analysis again, with other trials or under other assumptions."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from textwrap import shorten
from typing import Any

import numpy as np
import pandas as pd

from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.text import counted, listed
from bmimap_bayes.growth.library import MAIN_CHARTS
from bmimap_bayes.synthesis.contrasts.network import reaching
from bmimap_bayes.synthesis.contrasts.review import (
    Contrasts,
    assumptions_of,
    options_of,
    remake,
    trials_of,
)
from bmimap_bayes.synthesis.contrasts.trial import TrialContrasts
from bmimap_bayes.synthesis.pooling.model import Study
from bmimap_bayes.synthesis.pooling.pool import Pooled, Pooling

MAIN = "main analysis"
REPORTED_ONLY = "reported zBMI only"
AS_EXACT = "mapped values taken as exact"
PROPAGATED = "mapping uncertainty propagated"
_CORRELATIONS, _ICCS = (0.5, 0.95), (0.0, 0.05)
_FROM_PRIOR = "tau is little more than its prior"
_WORDING = {"correlation": "{:g}", "icc": "{:g}", "chart": "all on {}", "slope": "even shift in {}"}
_COLUMNS = [
    "assumption", "setting", "treatment", "mean", "sd", "lower", "upper", "studies", "tau", "note",
]  # fmt: skip


def comparison_table(
    contrasts: Contrasts, pooling: Pooling, main: Pooled, effects: pd.DataFrame
) -> pd.DataFrame:
    """Answer whether the mapping mattered, given the main analysis and its ``effects``.

    A few reported trials say little about tau, which alone would widen their interval and flatter
    the mapping. So each analysis is also given with the main one's tau.
    """
    trials = trials_of(contrasts)
    reported = reaching([trial for trial in trials if not trial.is_mapped], pooling.reference)
    tables = []
    for name, used in ((REPORTED_ONLY, reported), (AS_EXACT, trials), (PROPAGATED, trials)):
        studies = pooling.studies_of(used, mapping_error=name != AS_EXACT)
        if name == PROPAGATED or (len(used) == len(trials) and _alike(studies, main)):
            pooled, table, common = main, effects, effects
        elif studies:
            pooled, on_grid = pooling.pool(studies), pooling.pool(studies, main.posterior.grid)
            table = pooled.effects()
            common = on_grid.posterior.given_tau_of(main.posterior).summary(
                pooled.against_reference
            )
        else:
            continue
        table = table.assign(
            tau_from_prior=pooled.is_tau_from_prior(),
            lower_common_tau=common["lower"],
            upper_common_tau=common["upper"],
        )
        table.insert(0, "analysis", name)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def sensitivity_table(
    contrasts: Contrasts,
    pooling: Pooling,
    main: Pooled,
    effects: pd.DataFrame,
    outliers: Sequence[str],
) -> pd.DataFrame:
    """Give the main analysis's ``effects``, and then those with one thing changed at a time."""
    is_from_prior = main.is_tau_from_prior()
    tables = [effects.assign(assumption=MAIN, setting="as given", note=_FROM_PRIOR * is_from_prior)]
    for assumption, setting, trials, note in _variations(contrasts, outliers):
        studies = pooling.studies_of(reaching(trials, pooling.reference))
        if not studies:
            table = effects[["treatment"]].assign(studies=0)
            note = note or f"no such trial connects to {pooling.reference}"
        elif _alike(studies, main):
            table, note = effects, note or "this changes no trial's contrasts"
        else:
            pooled = pooling.pool(studies)
            table = pooled.effects()
            doubt = _FROM_PRIOR * (not is_from_prior and pooled.is_tau_from_prior())
            note = " | ".join(filter(None, [note, doubt, _fewer_periods(pooled, main)]))
        tables.append(table.assign(assumption=assumption, setting=setting, note=note))
    if len(main.network.doubts):
        apart = pooling.pool(main.network.studies, shares_slope=False).effects()
        tables.append(apart.assign(assumption="slope error", setting="none shared", note=""))
    other = replace(pooling, is_random=not pooling.is_random)
    setting = "random effects" if other.is_random else "fixed effect"
    pooled = other.pool(main.network.studies)
    note = _FROM_PRIOR * pooled.is_tau_from_prior()
    tables.append(pooled.effects().assign(assumption="model", setting=setting, note=note))
    return pd.concat(tables, ignore_index=True)[_COLUMNS]


def _variations(
    contrasts: Contrasts, outliers: Sequence[str]
) -> Iterator[tuple[str, str, Sequence[TrialContrasts], str]]:
    """Yield each assumption, its other setting, the trials then, and a note."""
    trials = trials_of(contrasts)
    for assumption, value in _alternatives(contrasts):
        setting = _WORDING.get(assumption, "{}").format(value)
        try:
            remade = trials_of(remake(contrasts, **{assumption: value}))
        except InputError as error:
            yield assumption, setting, [], shorten(f"not possible: {error}", 200)
            continue
        # The same trials and arms throughout, or the change would be confounded with losing some.
        new = {_shape(visits): visits for visits in _by_study(remade)}
        used = [new.get(_shape(visits), visits) for visits in _by_study(trials)]
        kept = sum(_shape(visits) not in new for visits in used)
        note = f"unchanged, for lack of figures: {counted(kept, 'trial')}" if kept else ""
        yield assumption, setting, [visit for visits in used for visit in visits], note
    yield "trials", REPORTED_ONLY, [trial for trial in trials if not trial.is_mapped], ""
    yield "trials", "mapped only", [trial for trial in trials if trial.is_mapped], ""
    if outliers:
        others = [trial for trial in trials if trial.study not in outliers]
        yield "trials", "without outliers", others, f"left out: {listed(outliers)}"


def _by_study(trials: Sequence[TrialContrasts]) -> Iterable[list[TrialContrasts]]:
    return grouped(trials, lambda trial: trial.study).values()


def _shape(visits: Sequence[TrialContrasts]) -> Hashable:
    return tuple((visit.study, visit.period, *visit.treatments) for visit in visits)


def _fewer_periods(pooled: Pooled, main: Pooled) -> str:
    if not main.network.terms.has_periods:
        return ""
    before = main.network.is_estimated[:, [main.network.places[n] for n in pooled.network.places]]
    return "some effects average fewer periods" * bool((before > pooled.network.is_estimated).any())


def _alternatives(contrasts: Contrasts) -> list[tuple[str, Any]]:
    """List each argument of `remake` with a value that it does not have now."""
    assumed, options = assumptions_of(contrasts), options_of(contrasts)
    charts = Counter(options.target_chart or trial.rows[0].chart for trial in trials_of(contrasts))
    # The trials' commonest chart; or another, if they are all on one.
    main_charts = sorted(MAIN_CHARTS, key=lambda name: -charts[name])
    chart = next(name for name in main_charts if charts.keys() - {""} != {name})
    return [
        *(("correlation", each) for each in _CORRELATIONS if each != assumed.correlation),
        *(("icc", each) for each in _ICCS if each != assumed.icc),
        ("discrepancy", "trials" if options.discrepancy.name in ("none", "children") else "none"),
        ("chart", chart),
        *(("slope", each) for each in ("z", "bmi")),
    ]


def _alike(studies: Sequence[Study], main: Pooled) -> bool:
    def figures(study: Study) -> list[object]:
        return [part.tobytes() if isinstance(part, np.ndarray) else part for part in study]

    return len(studies) == len(main.network.studies) and all(
        figures(study) == figures(other)
        for study, other in zip(studies, main.network.studies, strict=True)
    )
