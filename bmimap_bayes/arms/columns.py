"""Which header means which column of the arm table, and in what unit."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.sheets import Cell
from bmimap_bayes.common.text import listed, squash

COLUMNS = (
    "study", "arm", "treatment", "time", "followup_months", "scale", "statistic",
    "mean", "sd", "se", "ci_lower", "ci_upper", "n", "cutoff",
    "age_mean", "age_sd", "age_min", "age_max", "prop_male", "chart", "chart_reported", "country",
    "clusters", "icc", "sd_cluster_adjusted",
    "baseline_for", "mean_rounding", "sd_rounding", "assumed_values",
    "median", "q1", "q3", "iqr", "min", "max", "ci_level", "p_value",
    "sex", "subgroup", "z_from_prevalence",
)  # fmt: skip
LABELS = ("study", "arm", "treatment", "time", "chart", "country", "baseline_for", "subgroup")
FLAGS = ("chart_reported", "sd_cluster_adjusted", "z_from_prevalence")
NUMBERS = tuple(
    name
    for name in COLUMNS
    if name not in (*LABELS, *FLAGS, "scale", "statistic", "sex", "assumed_values")
)
AGES = ("age_mean", "age_sd", "age_min", "age_max")


class Meaning(NamedTuple):
    """A column of the arm table, and what its header says of the unit or the cell's form."""

    column: str
    hints: frozenset[str] = frozenset()


_SYNONYMS = {
    "study": "study id, study name, study label, trial, trial id, trial name, author year, studlab",
    "arm": "arm name, arm label, study arm, trial arm, group, group name",
    "treatment": "trt, intervention, intervention type, treatment group, node",
    "time": "time point, visit, wave, follow-up",
    "followup_months": "fu months, months, months since baseline, time months",
    "followup_months years": "follow-up years, fu years, time years",
    "followup_months weeks": "follow-up weeks, fu weeks, time weeks",
    "scale": "measure, outcome, outcome measure, outcome scale",
    "statistic": "statistic type, result type",
    "mean": "average, mean value, arm mean",
    "mean sd": "mean sd",
    "mean se": "mean se, mean sem",
    "mean ci": "mean ci, mean 95% ci",
    "mean bmi": "mean bmi, bmi mean, mean bmi kg m2",
    "mean zbmi": "mean zbmi, zbmi mean, mean bmi z, bmi z mean",
    "mean percentile": "mean percentile, percentile mean",
    "sd": "std, std dev, stdev, standard deviation, bmi sd, sd bmi, zbmi sd, percentile sd",
    "se": "sem, std err, std error, standard error",
    "ci_lower": "lower ci, ci low, lci, lcl, lower 95% ci, 95% ci lower",
    "ci_upper": "upper ci, ci high, uci, ucl, upper 95% ci, 95% ci upper",
    "ci_lower range": "ci, 95% ci",
    "n": "sample size, participants, n analysed, n analyzed, total n, number of children",
    "cutoff": "cutoff percentile, threshold",
    "prop_male": "proportion male, proportion boys, prop boys, share of boys, share male, p male",
    "prop_male percent": "% male, % males, % boys, male %, males %, boys %, pct male, sex % male, "
    "percentage male, percentage boys",
    "prop_male girls": "prop female, proportion female, proportion girls, prop girls, "
    "share of girls, share female",
    "prop_male girls percent": "% female, % females, % girls, female %, females %, girls %, "
    "pct female, sex % female, percentage female, percentage girls",
    "chart": "growth chart, reference chart, growth reference",
    "chart_reported": "chart named, chart ref",
    "clusters": "n clusters, number of clusters, no of clusters",
    "icc": "intracluster correlation, intraclass correlation",
    "sd_cluster_adjusted": "cluster adjusted, sd adjusted, adjusted for clustering",
}
_AGE_SYNONYMS = {
    "age_mean": "age mean, mean age, age, baseline age, age at baseline, age mean sd, mean age sd",
    "age_sd": "age sd, sd age, sd of age",
    "age_min": "age min, min age, minimum age, age from",
    "age_max": "age max, max age, maximum age, age to",
    "age_min range": "age range",
}
_AGE_UNITS = {
    "": ("",),
    "years": ("years", "year", "yrs", "yr", "y", "in years"),
    "months": ("months", "month", "mos", "mo", "in months"),
}


def _meanings() -> dict[str, Meaning]:
    synonyms = dict(_SYNONYMS)
    for target, names in _AGE_SYNONYMS.items():
        for unit, spellings in _AGE_UNITS.items():
            forms = [f"{name} {spelling}" for name in names.split(",") for spelling in spellings]
            forms += [name.replace("age", f"age {unit}") for name in names.split(",")]
            synonyms[f"{target} {unit}"] = ",".join(forms)
    meanings = {squash(column): Meaning(column) for column in COLUMNS}
    for target, names in synonyms.items():
        column, *hints = target.split()
        meanings |= {squash(name): Meaning(column, frozenset(hints)) for name in names.split(",")}
    return meanings | {"propmalepercent": Meaning("prop_male", frozenset(["percent"]))}


_MEANINGS = _meanings()


def meaning_of(header: Cell) -> Meaning | None:
    """Recognise a header."""
    return _MEANINGS.get(squash(header)) if isinstance(header, str) else None


def check_renames(renames: Mapping[str, str]) -> dict[str, Meaning]:
    """Turn the user's ``theirs: ours`` pairs into meanings, keyed by their squashed header."""
    meanings = {}
    for theirs, ours in renames.items():
        meaning = meaning_of(ours)
        if meaning is None:
            raise InputError(
                f"--column {theirs}={ours}: there is no column {ours!r}. Choose from "
                f"{listed(COLUMNS, most=len(COLUMNS))}."
            )
        meanings[squash(theirs)] = meaning
    return meanings


def locate(
    headers: Sequence[str], renames: Mapping[str, Meaning], place: str
) -> dict[str, tuple[int, frozenset[str]]]:
    """Find each column's position and hints. A rename beats our own name, which beats a synonym."""
    claims: dict[str, list[tuple[int, int, frozenset[str]]]] = {}
    for position, header in enumerate(headers):
        key = squash(header)
        meaning = renames.get(key) or meaning_of(header)
        if meaning:
            rank = 0 if key in renames else 1 if key == squash(meaning.column) else 2
            claims.setdefault(meaning.column, []).append((rank, position, meaning.hints))
    found = {}
    for column, rivals in claims.items():
        best = [rival for rival in rivals if rival[0] == min(rivals)[0]]
        if len(best) > 1:
            names = " and ".join(repr(headers[position]) for _, position, _ in best[:3])
            raise InputError(
                f"{place}: columns {names} could each be {column}. Rename or delete one, or "
                f"choose with --column 'THEIRS={column}'."
            )
        found[column] = best[0][1:]
    return found
