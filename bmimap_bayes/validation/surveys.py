"""Drawing mock trials from surveys of real children, whose true zBMI summary is then known."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bmimap_bayes.common.seeds import stream
from bmimap_bayes.growth.library import MAIN_CHARTS, get_chart

SURVEYS = {"us": "nhanes_2015_2018.csv", "nl": "nl_boys_1997.csv", "berkeley": "long_berkeley.csv"}
_SIZES = (20, 25, 40, 60, 120, 300)
_ENTRY_PERCENTILES = {0: 0.7, 85: 0.25, 95: 0.05}
_AGES = (2.1, 17.9)  # years that every main chart covers


def read_survey(folder: Path, name: str) -> pd.DataFrame:
    """Read ``id``, ``sex``, ``bmi`` and ``age`` in years."""
    children = pd.read_csv(folder / SURVEYS[name])
    children["age"] = children["age_months"] / 12
    return children[children["age"].between(*_AGES)].dropna(subset="bmi")


def halves(children: pd.DataFrame, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Split by child, so that no arm of one half shares anyone with an arm of the other."""
    ids = stream(seed, "halves").permutation(children["id"].unique())
    first = children["id"].isin(ids[::2])
    return children[first], children[~first]


def survey_trials(children: pd.DataFrame, name: str, count: int, seed: int) -> pd.DataFrame:
    """Draw trials of one or two arms, on BMI and on percentile, with any follow-up there is."""
    random, rows, made = stream(seed, "survey", name), [], 0
    for _ in range(100 * count):
        trial = list(_trial(children, f"{name} {made + 1}", random))
        rows += trial
        made += bool(trial)
        if made == count:
            break
    return pd.DataFrame(rows).assign(survey=name)


def _trial(
    children: pd.DataFrame, study: str, random: np.random.Generator
) -> Iterator[dict[str, object]]:
    chart = get_chart(str(random.choice(MAIN_CHARTS)))
    centre, half_width = random.uniform(3, 17), random.choice([0.5, 1, 1.5, 2.5, 3.5])
    entry = random.choice(list(_ENTRY_PERCENTILES), p=list(_ENTRY_PERCENTILES.values()))
    # Soft edges make some age distributions bell-shaped and others flat.
    edges = half_width * (1 + random.choice([0, 0.5]) * random.normal(size=len(children)))
    pool = children[(children["age"] - centre).abs() <= edges]
    if random.random() < 0.15:
        pool = pool[pool["sex"] == random.choice(["M", "F"])]
    pool = pool[chart.z(pool["bmi"], pool["age"], pool["sex"]) > ndtri(entry / 100)]
    start = pool.sample(frac=1, random_state=random).drop_duplicates("id")
    visits = {0: start}
    if children["id"].duplicated().any():
        later = start[["id"]].assign(age_months=start["age_months"] + 12).merge(children)
        visits = {0: start[start["id"].isin(later["id"])], 12: later}
    arms = "AB"[: random.integers(1, 3)]
    n = min(int(random.choice(_SIZES)), len(visits[0]) // len(arms))
    if n < _SIZES[0]:
        return
    enrolled = visits[0].iloc[: len(arms) * n]
    shared = {
        "study": study,
        "n": n,
        "age_mean": round(enrolled["age"].mean(), 2),
        "age_sd": round(enrolled["age"].std(), 2),
        "prop_male": round((enrolled["sex"] == "M").mean(), 2),
        "overweight_only": bool(entry),
    }
    # A percentile needs no chart to be mapped, so reviewers often leave it out.
    charts = {"bmi": chart.name, "percentile": chart.name if random.random() < 0.7 else None}
    for arm, ids in zip(arms, enrolled["id"].to_numpy().reshape(-1, n), strict=True):
        for months, visit in visits.items():
            seen = visit[visit["id"].isin(ids)]
            z = chart.z(seen["bmi"], seen["age"], seen["sex"])
            for scale, values in (("bmi", seen["bmi"].to_numpy()), ("percentile", 100 * ndtr(z))):
                yield shared | {
                    "arm": arm,
                    "followup_months": months,
                    "scale": scale,
                    "chart": charts[scale],
                    "mean": round(values.mean(), 2),
                    "sd": round(values.std(ddof=1), 2),
                    "true_z_mean": z.mean(),
                    "true_z_sd": z.std(ddof=1),
                }
