"""Moved to `reading.vocabulary`."""

from bmimap_bayes.reading.vocabulary.columns import *  # noqa: F403
