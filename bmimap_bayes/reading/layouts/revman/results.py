"""A stand-in, until `arms.read` uses `package.Told.of`."""

from bmimap_bayes.reading.layouts.revman.measures import check_outcomes

__all__ = ["check_outcomes"]
