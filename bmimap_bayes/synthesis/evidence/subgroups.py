"""Putting an arm that was reported in parts, such as boys and girls, together again."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bmimap_bayes.arms.arm import Arm, Quantiles, known
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.notes import Notes
from bmimap_bayes.common.text import listed
from bmimap_bayes.synthesis.evidence.remarks import SetAside
from bmimap_bayes.synthesis.evidence.variances import share_of_children, variance_of_mean

_IQR_IN_SDS = 1.349
_SAME_SPREAD = 1.1  # an SD found from a rounded SE may be this many times the true one


def whole_row(rows: Sequence[Arm]) -> Arm:
    """Make one row of an arm's rows for one statistic, counting each child once."""
    parts = []
    for repeats in grouped(rows, lambda row: row.part).values():
        parts.append(_once([row for row in repeats if row.median is None] or repeats))
    # The whole arm, its sexes and its subgroups may each cover the same children.
    divisions = grouped(parts, lambda row: (bool(row.sex), bool(row.subgroup)))
    chosen = divisions.get((False, False)) or max(
        divisions.values(), key=lambda each: (sum(row.n or 0 for row in each), -len(each))
    )
    return chosen[0] if len(chosen) == 1 else combined(sorted(chosen, key=lambda row: row.part))


def _once(repeats: Sequence[Arm]) -> Arm:
    """Take one of the rows that give one result, perhaps with an SD in one and an SE in another."""
    spread = [row for row in repeats if row.sd or row.se] or repeats
    sizes = [row.level_sd if row.statistic == "level" else row.sd or row.se for row in spread]
    is_alike = max(size or 0 for size in sizes) <= _SAME_SPREAD * min(size or 0 for size in sizes)
    if len({(row.mean, row.median) for row in repeats}) > 1 or not is_alike:
        raise SetAside(f"arm {repeats[0].arm!r} is repeated with other figures. Keep one row")
    return min(spread, key=lambda row: (row.n or 0, -(row.sd or row.se or 0)))


def combined(parts: Sequence[Arm]) -> Arm:
    """Give the figures that the whole arm would have reported. Its parts share its clusters."""
    first, weights = parts[0], _weights(parts)
    sizes = [row.n for row in parts if row.n]
    figures: dict[str, Any] = {"n": sum(sizes) if len(sizes) == len(parts) else None, "se": None}
    for mean, sd in (("mean", "sd"), ("level_mean", "level_sd"), ("age_mean", "age_sd")):
        means, sds = ([getattr(row, name) for row in parts] for name in (mean, sd))
        # An adjusted SD stands for an SE, which does not grow with the gap between the parts.
        is_total = sd == "age_sd" or first.statistic != "adjusted"
        figures[mean], figures[sd] = pooled_moments(means, sds, weights, is_total=is_total)
    if first.is_difference or (figures["n"] is None and first.mean is not None):
        figures |= {"se": _combined_se(parts, weights), "sd": None}
        figures["sd_cluster_adjusted"] = first.sd_cluster_adjusted is not None or None
    if any(row.quantiles for row in parts):
        figures["quantiles"] = _combined_quantiles(parts, weights, known(figures["level_sd"]))
    boys = [{"boys": 1.0, "girls": 0.0}.get(row.sex, row.prop_male) for row in parts]
    return replace(
        first,
        **figures,
        arm=first.whole_arm,
        sex="",
        subgroup="",
        rows=tuple(number for row in parts for number in row.rows),
        notes=sum((row.notes for row in parts), Notes()),
        assumed_values=first.assumed_values.union(*(row.assumed_values for row in parts)),
        prop_male=pooled_moments(boys, boys, weights)[0],
        clusters=max(row.clusters or 0 for row in parts) or None,
        mean_rounding=(first.mean_rounding or 0) * math.hypot(*weights),
        baseline=None,
    )


def _weights(parts: Sequence[Arm]) -> list[float]:
    """Weigh the parts by their sizes, or where only SEs are given by their precision."""
    variances = [variance_of_mean(row) for row in parts]
    if all(row.n for row in parts):
        weights = [known(row.n) for row in parts]
    elif all(variances):
        weights = [1 / known(variance) for variance in variances]
    elif all(row.is_difference and not row.mean for row in parts):
        weights = [1.0] * len(parts)  # a comparator's rows hold no figures
    else:
        names = listed(row.part for row in parts)
        raise SetAside(f"the parts of arm {parts[0].whole_arm!r} ({names}) each need n. Give it")
    return [weight / sum(weights) for weight in weights]


def pooled_moments(
    means: Sequence[float | None],
    sds: Sequence[float | None],
    weights: Sequence[float],
    *,
    is_total: bool = True,
) -> tuple[float | None, float | None]:
    """Return the mean and SD of groups taken together; without ``is_total``, the SD within them."""
    if None in means:
        return None, None
    centre = sum(weight * known(mean) for weight, mean in zip(weights, means, strict=True))
    if None in sds:
        return centre, None
    squares = (
        weight * (known(sd) ** 2 + is_total * (known(mean) - centre) ** 2)
        for weight, mean, sd in zip(weights, means, sds, strict=True)
    )
    return centre, math.sqrt(sum(squares))


def _combined_quantiles(parts: Sequence[Arm], weights: Sequence[float], sd: float) -> Quantiles:
    """Average the parts' medians, which is near the whole arm's unless they lie far apart."""
    medians = [row.quantiles.median for row in parts if row.quantiles]
    if len(medians) < len(parts):
        name = parts[0].whole_arm
        raise SetAside(f"the parts of arm {name!r} mix means and medians. Give one kind")
    median = sum(weight * each for weight, each in zip(weights, medians, strict=True))
    return Quantiles(median, None, None, _IQR_IN_SDS * sd, "iqr")


def _combined_se(parts: Sequence[Arm], weights: Sequence[float]) -> float | None:
    """Add the parts' errors, of which the clusters' share is the same error in every part."""
    shared = separate = 0.0
    for row, weight in zip(parts, weights, strict=True):
        if (variance := variance_of_mean(row)) is None:
            return None
        of_clusters = 1 - share_of_children(row)
        shared += weight * math.sqrt(variance * of_clusters)
        separate += weight**2 * variance * (1 - of_clusters)
    return math.sqrt(shared**2 + separate)
