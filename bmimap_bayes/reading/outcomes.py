"""Moved to `reading.vocabulary`."""

from bmimap_bayes.reading.vocabulary.outcomes import *  # noqa: F403
