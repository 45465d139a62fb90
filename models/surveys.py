"""Drawing mock trials from surveys of real children, whose true zBMI summary is then known."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.seeds import stream
from bmimap_bayes.growth.chart import Chart
from bmimap_bayes.growth.library import get_chart

SURVEYS = {
    "us": "nhanes_2015_2018.csv",
    "nl": "nl_boys_1997.csv",
    "berkeley": "long_berkeley.csv",
    "nghs": "long_nghs.csv",
    "who": "check_who2007_survey.csv",
}
CHARTS = ("cdc", "cdc2022", "who", "who_restricted", "iotf")
# The share of trials that admit anyone, or only children above a percentile or 120% of the 95th.
SELECTIONS = {"all": 0.37, "85th": 0.2, "95th": 0.2, "120% of 95th": 0.23}
MEDIANS = {"quartiles": ("q1", "q3"), "iqr": ("iqr",), "range": ("min", "max")}
_SIZES = (20, 25, 40, 60, 120, 300)
_AGE_RANGES = (1, 2, 3, 5, 7, 10)  # years
_AGES = (2.1, 17.9)  # years that every chart covers


class Children(NamedTuple):
    """Measurements: BMI in kg/m², age in years, and whether the child is a boy."""

    bmi: Array
    age: Array
    male: Array

    def take(self, rows: Array) -> "Children":
        """Keep some of the measurements."""
        return Children(*(each[rows] for each in self))

    def on(self, scale: str, chart: Chart) -> Array:
        """Return each child's value on a scale."""
        if scale in ("percent_p95", "percent_median"):
            percentile = 95 if scale == "percent_p95" else 50
            return 100 * self.bmi / chart.bmi_at_percentile(percentile, self.age, self.male)
        if scale == "bmi":
            return self.bmi
        z = chart.z(*self)
        return 100 * ndtr(z) if scale == "percentile" else z


@dataclass(frozen=True)
class MockTrial:
    """A trial's children, by arm and months of follow-up, and what it would say of itself."""

    facts: Mapping[str, object]
    chart: str
    visits: Mapping[tuple[str, int], Children]

    def rows(self, form: str, truth_on: str | None = None) -> Iterator[dict[str, object]]:
        """Report the trial on a scale, with one of `MEDIANS` for a median, as ``bmi iqr``."""
        scale, _, spread = form.partition(" ")
        for (arm, months), children in self.visits.items():
            z = children.on("zbmi", get_chart(truth_on or self.chart))
            yield {
                **self.facts,
                "arm": arm,
                "followup_months": months,
                "form": form,
                "scale": scale,
                "chart": self.chart,
                **_figures(children.on(scale, get_chart(self.chart)), spread),
                "true_z_mean": z.mean(),
                "true_z_sd": z.std(ddof=1),
            }


def _figures(values: Array, spread: str) -> dict[str, float]:
    if not spread:
        return {"mean": round(values.mean(), 2), "sd": round(values.std(ddof=1), 2)}
    low, q1, median, q3, high = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
    figures = {"median": median, "q1": q1, "q3": q3, "iqr": q3 - q1, "min": low, "max": high}
    return {name: round(figures[name], 2) for name in ("median", *MEDIANS[spread])}


def read_survey(folder: Path, name: str) -> pd.DataFrame:
    """Read ``id``, ``sex``, ``bmi`` and ``age`` in years, less what the survey itself flags."""
    children = pd.read_csv(folder / SURVEYS[name])
    if "age_months" not in children:
        children["age_months"] = (12 * children["age_years"]).round()
        children = children.drop_duplicates(["id", "age_months"])
    children["age"] = children["age_months"] / 12
    is_usable = children["age"].between(*_AGES) & (children.get("src_flag", 0) == 0)
    return children[is_usable].dropna(subset="bmi")


def halves(children: pd.DataFrame, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Split by child, so that no arm of one half shares anyone with an arm of the other."""
    ids = stream(seed, "halves").permutation(children["id"].unique())
    first = children["id"].isin(ids[::2])
    return children[first], children[~first]


def mock_trials(survey: pd.DataFrame, name: str, count: int, seed: int) -> list[MockTrial]:
    """Draw trials of one or two arms, with any follow-up that the survey has."""
    random, sampler = stream(seed, "survey", name), _Sampler(survey)
    trials: list[MockTrial] = []
    for _ in range(100 * count):
        if trial := sampler.draw({"study": f"{name} {len(trials) + 1}", "survey": name}, random):
            trials.append(trial)
        if len(trials) == count:
            break
    return trials


def survey_trials(
    survey: pd.DataFrame,
    name: str,
    count: int,
    seed: int,
    forms: Sequence[str] = ("bmi", "percentile"),
) -> pd.DataFrame:
    """Draw trials, and report each in these forms as a table of arms with their truth."""
    random, rows = stream(seed, "charts named", name), []
    for trial in mock_trials(survey, name, count, seed):
        # A percentile needs no chart to be mapped, so reviewers often leave it out.
        unnamed = {"chart": None} if random.random() < 0.3 else {}
        for form in forms:
            named = {"true_chart": trial.chart} | (unnamed if form == "percentile" else {})
            study = {"study": f"{trial.facts['study']} {form}"}
            rows += [row | named | study for row in trial.rows(form)]
    return pd.DataFrame(rows)


class _Sampler:
    def __init__(self, survey: pd.DataFrame) -> None:
        self.ids = survey["id"].to_numpy()
        self.children = Children(
            survey["bmi"].to_numpy(), survey["age"].to_numpy(), (survey["sex"] == "M").to_numpy()
        )
        visits = pd.MultiIndex.from_frame(survey[["id", "age_months"]])
        a_year_on = pd.MultiIndex.from_arrays([survey["id"], survey["age_months"] + 12])
        self.later = visits.get_indexer(a_year_on) if survey["id"].duplicated().any() else None
        self.eligible = {chart: self._eligible(get_chart(chart)) for chart in CHARTS}

    def _eligible(self, chart: Chart) -> dict[str, Array]:
        z, percent = (self.children.on(scale, chart) for scale in ("zbmi", "percent_p95"))
        rules = (np.isfinite(z), z > ndtri(0.85), percent > 100, percent > 120)
        return dict(zip(SELECTIONS, rules, strict=True))

    def draw(self, labels: Mapping[str, str], random: np.random.Generator) -> MockTrial | None:
        chart = str(random.choice(CHARTS))
        selection = str(random.choice(list(SELECTIONS), p=list(SELECTIONS.values())))
        # Some trials recruit by one chart and report on another.
        recruited_by = chart if random.random() < 0.7 else str(random.choice(CHARTS))
        pool = self._pool(self.eligible[recruited_by][selection], random)
        arms = "AB"[: random.integers(1, 3)]
        n = min(int(random.choice(_SIZES)), len(pool) // len(arms))
        if n < _SIZES[0]:
            return None
        enrolled = pool[: len(arms) * n]
        _, age, male = self.children.take(enrolled)
        facts = {
            **labels,
            "selection": selection,
            "n": n,
            "age_mean": round(age.mean(), 2),
            "age_sd": round(age.std(ddof=1), 2),
            "prop_male": round(male.mean(), 2),
        }
        visits = {}
        for arm, rows in zip(arms, enrolled.reshape(-1, n), strict=True):
            visits[arm, 0] = self.children.take(rows)
            if self.later is not None:
                visits[arm, 12] = self.children.take(self.later[rows])
        return MockTrial(facts, chart, visits)

    def _pool(self, eligible: Array, random: np.random.Generator) -> Array:
        """Return one measurement of each child in a random band of ages, in random order."""
        _, age, male = self.children
        half_range = random.choice(_AGE_RANGES) / 2
        centre = random.uniform(_AGES[0] + 0.7 * half_range, _AGES[1] - 0.7 * half_range)
        # Soft edges make some age distributions bell-shaped and others flat.
        edges = half_range * (1 + random.choice([0, 0.5]) * random.normal(size=age.size))
        eligible = eligible & (np.abs(age - centre) <= edges)
        if random.random() < 0.15:
            eligible &= male == (random.random() < 0.5)
        if self.later is not None:
            eligible &= self.later >= 0
        rows = random.permutation(np.flatnonzero(eligible))
        return rows[np.sort(np.unique(self.ids[rows], return_index=True)[1])]
