"""Settling units from the cell, else the header, else the whole column. Never by guessing."""

from collections.abc import Sequence

from bmimap_bayes.reading.rows.reported import Reported
from bmimap_bayes.reading.vocabulary.columns import AGES, FIGURES, OLDEST_CHILD, Hints
from bmimap_bayes.reading.vocabulary.time_labels import MONTHS_IN

_OLDER_THAN_ANY_TRIAL = 80  # years


def settle_units(arms: Sequence[Reported], hints: Hints) -> None:
    """Bring one sheet's arms to percentiles of 0-100, shares of 0-1, years and months."""
    _settle_percentiles([arm for arm in arms if arm.scale == "percentile"])
    _settle_shares([arm for arm in arms if arm.scale == "proportion"], "mean", hints)
    _settle_shares(arms, "prop_male", hints)
    _settle_ages(arms, hints)
    girls = "girls" in hints.get("prop_male", ())
    for arm in arms:
        if girls and arm.prop_male is not None:
            arm.prop_male = round(1 - arm.prop_male, 12)
            arm.remark("prop_male", "share of boys taken as 1 minus the share of girls")
        if arm.cutoff is not None and 0 < arm.cutoff < 1:
            _rescale(arm, ["cutoff"], 100, "cutoff read as 0-1")
        if arm.ci_level is not None and 0 < arm.ci_level < 1:
            _rescale(arm, ["ci_level"], 100, "the interval's level read as 0-1")
        unit = arm.followup_months is not None and _time_unit(arm, "followup_months", hints)
        if unit and unit != "months":
            _rescale(arm, ["followup_months"], MONTHS_IN[unit], f"follow-up read in {unit}")
        in_percent = "mean" in arm.line.units and not arm.statistic.startswith("percent")
        if arm.scale in ("bmi", "zbmi") and in_percent:
            arm.fail("mean", f"a percentage is not a {arm.scale}. Correct the scale or the figure")


def _rescale(arm: Reported, columns: Sequence[str], factor: float, note: str) -> None:
    for column in columns:
        if (value := getattr(arm, column)) is not None:
            setattr(arm, column, round(value * factor, 12))
            arm.remark(column, note)


def _centre(arm: Reported) -> float:
    return arm.mean or arm.median or 0


def _settle_percentiles(arms: list[Reported]) -> None:
    levels = [arm for arm in arms if arm.statistic in ("", "level") and _centre(arm)]
    small = [
        arm
        for arm in levels
        if 0 < _centre(arm) <= 1 and (arm.sd or 0) <= 0.6 and "mean" not in arm.line.units
    ]
    if small and len(small) == len(levels):
        for arm in (arm for arm in arms if not arm.statistic.startswith("percent")):
            _rescale(arm, FIGURES, 100, "percentiles read as 0-1, since none exceeds 1")
        return
    for arm in small:
        arm.fail(
            "mean",
            f"{_centre(arm):g} looks like a percentile of 0-1, but other rows are 0-100. Use 0-100 "
            "throughout",
        )


def _settle_shares(arms: Sequence[Reported], column: str, hints: Hints) -> None:
    columns = FIGURES if column == "mean" else [column]
    bare = [
        arm
        for arm in arms
        if getattr(arm, column)
        and column not in arm.line.units
        and (column != "mean" or arm.statistic in ("", "level"))
    ]
    large = [getattr(arm, column) for arm in bare if getattr(arm, column) > 1]
    # A header's % does not settle it alone: Excel holds a cell shown as 52% as 0.52.
    is_percent = bool(large) and (
        "percent" in hints.get(column, ()) or (2 * len(large) > len(bare) and max(large) >= 5)
    )
    for arm in arms:
        value = getattr(arm, column)
        if not value:
            continue
        if column in arm.line.units or (is_percent and not 0 < value <= 1):
            _rescale(arm, columns, 0.01, f"{column} read as a percentage")
        elif is_percent or value > 1:
            others = "percentages" if is_percent else "shares of 0-1"
            problem = f"{value:g} does not fit a column of {others}. Write it with a % sign"
            arm.reject(column, value, problem)


def _time_unit(arm: Reported, column: str, hints: Hints) -> str:
    return arm.line.units.get(column) or min(MONTHS_IN.keys() & hints.get(column, ()), default="")


def _settle_ages(arms: Sequence[Reported], hints: Hints) -> None:
    ages = [age for arm in arms if (age := arm.age_mean or arm.age_max)]
    all_months = bool(ages) and min(ages) > 21 and max(ages) > _OLDER_THAN_ANY_TRIAL
    all_months = all_months and min(ages) <= 12 * OLDEST_CHILD
    is_headed = any(hints.get(column, frozenset()) - {"years"} for column in AGES)
    for arm in arms if all_months or is_headed else (arm for arm in arms if arm.line.units):
        stated = {column: _time_unit(arm, column, hints) for column in AGES}
        usual = next(filter(None, stated.values()), "months" if all_months else "years")
        for column, unit in stated.items():
            if (unit or usual) != "years":
                factor = MONTHS_IN[unit or usual] / 12
                _rescale(arm, [column], factor, f"age read in {unit or usual}")
