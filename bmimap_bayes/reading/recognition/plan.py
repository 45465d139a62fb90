"""Which columns make up each result on a sheet's line."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

from bmimap_bayes.common.defaults import BASELINE
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.reading.cells import read_number
from bmimap_bayes.reading.layouts.grid import Grid
from bmimap_bayes.reading.vocabulary.columns import CENTRES, SPREADS, Block, Meaning
from bmimap_bayes.reading.vocabulary.synonyms import is_control, is_missing
from bmimap_bayes.reading.vocabulary.time_labels import FOLLOW_UP, is_baseline
from bmimap_bayes.reading.vocabulary.versus import sides_of

Plan: TypeAlias = dict[Block, dict[str, int]]
# On a line with two arms, such a column with no side is a total, or one arm's: it cannot be used.
_OF_ONE_ARM = ("n", "clusters", "boys", "girls", "arm", "treatment")


def plan_of(grid: Grid) -> Plan:
    """Find the results that a line holds, and the position of each one's columns."""
    meanings = grid.meanings
    blocks = list(dict.fromkeys(each.block for each in meanings.values() if each.column in CENTRES))
    means = {each.block for each in meanings.values() if each.column == "mean"}
    # RevMan and others put each line's effect in a column Mean, beside the arms' own.
    has_sd = any(each.column == "sd" and each.block == Block() for each in meanings.values())
    is_effect = not has_sd and any(
        each.column == "sd" and each.block.side for each in meanings.values()
    )
    is_by_arm = any(block.is_difference for block in blocks) and _has_comparator_lines(grid)
    if Block() in (means or blocks) and not is_effect:
        blocks = [Block(), *_baselines_beside(grid, blocks)]
    else:
        blocks = _usable(grid, blocks, is_by_arm)
    plan: Plan = {}
    for block in blocks:
        if block.is_difference and not is_by_arm:
            first = _columns_for(meanings, block._replace(side="1"), blocks)
            second = _columns_for(meanings, block._replace(side="2"), blocks)
            plan[block._replace(side="1")], plan[block._replace(side="2")] = first, second
        else:
            plan[block] = _columns_for(meanings, block, blocks)
    _refuse_unclear_numbers(grid, plan)
    return _with_shared_time(plan)


def _has_comparator_lines(grid: Grid) -> bool:
    """Tell whether each arm has a line, with the comparator's difference left empty, or 0."""
    meanings = grid.meanings.items()
    labels = [at for at, each in meanings if each.column in ("arm", "treatment")]
    centres = [at for at, each in meanings if each.column in CENTRES]
    if not labels or any(grid.meanings[at].block.side for at in (*labels, *centres)):
        return False
    differences = [at for at in centres if grid.meanings[at].block.is_difference]
    return any(
        row.cells[labels[0]] is not None
        and not any(read_number(row.cells[at]).value for at in differences)
        and (is_control(str(row.cells[labels[0]])) or is_missing(row.cells[differences[0]]))
        and not sides_of(str(row.cells[labels[0]]))
        for row in grid.rows
    )


def _has_spread(grid: Grid, block: Block) -> bool:
    for position, meaning in grid.meanings.items():
        if meaning.column in SPREADS and _applies(meaning, block, [block]):
            return True
        if meaning.block == block and meaning.column in CENTRES:
            readings = map(read_number, grid.cells(position)[:50])
            if any(each.spread is not None or each.bounds is not None for each in readings):
                return True
    return False


def _baselines_beside(grid: Grid, blocks: list[Block]) -> list[Block]:
    """Beside the column mean, read a whole baseline too, unless baselines have their own rows."""
    times = [at for at, each in grid.meanings.items() if each.column == "time"]
    if any(is_baseline(str(cell)) for position in times for cell in set(grid.cells(position))):
        return []
    own = replace(grid, meanings={at: m for at, m in grid.meanings.items() if m.block != Block()})
    return [block for block in blocks if block == Block(time=BASELINE) and _has_spread(own, block)]


def _usable(grid: Grid, blocks: list[Block], is_by_arm: bool) -> list[Block]:
    """Drop the means that only describe a trial, and effects whose measure is not known."""
    blocks = [block for block in blocks if not block.is_difference or not block.side]
    if any(block.side for block in blocks):
        blocks = [block for block in blocks if block.side or block.is_difference]
    of_arms = [block for block in blocks if not block.is_difference]
    effects = {each.block for each in grid.meanings.values() if "effect" in each.hints}
    has_sides = any(block.side for block in of_arms)
    if any(_has_spread(grid, block) for block in of_arms if block.time != BASELINE):
        blocks = [b for b in blocks if b in of_arms or (has_sides and b not in effects)]
    elif len(of_arms) < len(blocks):
        starts = [b for b in of_arms if b.time == BASELINE and (has_sides or is_by_arm)]
        blocks = [block for block in blocks if block not in of_arms or block in starts]
    whole = [block for block in blocks if _has_spread(grid, block)]
    # A change with no SD can still be used; a level cannot.
    is_change = [block for block in blocks if block.statistic in ("change", "percent_change")]
    return [block for block in blocks if block in whole or block in is_change] if whole else blocks


def _applies(meaning: Meaning, block: Block, blocks: list[Block]) -> bool:
    own, column = meaning.block, meaning.column
    is_difference = block.is_difference
    if own.scale not in ("", block.scale) and any(each.scale for each in blocks):
        return False
    if column in (*CENTRES, *SPREADS):
        if "bare" in meaning.hints and not is_difference:
            return False
        if is_difference and block.side == "2":
            return False
        if own == Block() and column in SPREADS:
            alone = [each for each in blocks if each.is_difference] or blocks
            is_own = len(alone) == 1 and alone[0][1:] == block[1:] and not alone[0].side
            is_sd = column == "sd" and "either" not in meaning.hints
            return (is_own or block == Block()) and not (is_difference and is_sd)
        has_scale = own.scale == block.scale or len({each.scale for each in blocks}) == 1
        side = "" if is_difference else block.side
        return has_scale and own[:3] == (side, block.time, block.statistic)
    is_each_arms = column in ("n", "clusters") and "renamed" in meaning.hints
    if column in _OF_ONE_ARM and block.side and not own.side and not is_each_arms:
        return column in ("arm", "treatment") and block.side == "1"
    times = ("", block.time) if block.time or not block.statistic else None
    at_time = own.time != BASELINE if times is None else own.time in times
    at_time = at_time or (own.time == FOLLOW_UP and block.time != BASELINE)
    is_fact = column not in ("n", "clusters")
    return (
        own.side in ("", block.side)
        and (is_fact or at_time)
        and own.statistic in ("", block.statistic)
    )


def _columns_for(
    meanings: Mapping[int, Meaning], block: Block, blocks: list[Block]
) -> dict[str, int]:
    """Take for each column the header that says most of this block."""

    def closeness(position: int) -> tuple[int, int]:
        own = meanings[position].block
        return sum(bool(a) and a == b for a, b in zip(own, block, strict=True)), sum(map(bool, own))

    fitting = [at for at, meaning in meanings.items() if _applies(meaning, block, blocks)]
    columns = {meanings[position].column: position for position in sorted(fitting, key=closeness)}
    return dict(sorted(columns.items(), key=lambda item: item[1]))


def _refuse_unclear_numbers(grid: Grid, plan: Plan) -> None:
    """Refuse ``mean1`` and ``mean2`` where they could be two times as well as two arms."""
    for block, columns in plan.items():
        meanings = {name: grid.meanings[position] for name, position in columns.items()}
        centre = meanings.get("mean") or meanings.get("median")
        if centre is None or "numbered" not in centre.hints:
            continue
        has_own = any(meanings[name].block.side for name in ("n", "treatment") if name in meanings)
        if not has_own or any(each.column == "arm" for each in grid.meanings.values()):
            header = grid.headers[columns[centre.column]]
            raise InputError(
                f"{grid.place}: the {block.side} of column {header!r} could be an arm or a time. "
                f"Say which for each such column: --column '{header}=baseline mean', or "
                "'follow-up mean', 'intervention mean', 'control sd' and so on."
            )


def _with_shared_time(plan: Plan) -> Plan:
    """Put a change or a difference that names no time at the sheet's one follow-up."""
    later = {block.time for block in plan} - {"", BASELINE}
    if len(later) != 1:
        return plan
    moved = {
        block: block._replace(time=min(later)) if block.statistic and not block.time else block
        for block in plan
    }
    return {moved[block]: columns for block, columns in plan.items()}
