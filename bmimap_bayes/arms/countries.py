"""Moved to `reading.vocabulary`."""

from bmimap_bayes.reading.vocabulary.countries import *  # noqa: F403
