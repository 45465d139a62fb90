"""The one error that bad input raises, and validators that raise it."""

import math
from collections.abc import Collection
from numbers import Integral, Real


class InputError(ValueError):
    """The input cannot be used. The message gives the place, the cause and the fix."""


def require_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> None:
    """Refuse anything but a finite number from ``low`` (or ``above`` it) to ``high``."""
    number = float(value) if isinstance(value, Real) else math.nan
    if math.isfinite(number) and (low < number if above else low <= number) and number <= high:
        return
    limits = [f"{'above' if above else 'at least'} {low:g}"] if low > -math.inf else []
    limits += [f"at most {high:g}"] if high < math.inf else []
    raise InputError(f"{name} must be a number {' and '.join(limits)}".strip() + f"; got {value!r}")


def require_count(name: str, value: object, low: int, high: int) -> None:
    """Refuse anything but a whole number from ``low`` to ``high``."""
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}; got {value!r}")


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse anything but one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r}")
