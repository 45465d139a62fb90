"""A stand-in, until `arms.read` uses `package.Told.of`."""

from typing import Any

from bmimap_bayes.reading.layouts.revman import package


def Told(comparisons: Any, outcomes: Any, _: Any, has_scale: bool) -> package.Told:
    """Leave out the settings, which the review's own tables give."""
    return package.Told(comparisons, outcomes, has_scale)
