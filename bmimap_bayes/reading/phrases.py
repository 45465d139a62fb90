"""Moved to `reading.vocabulary`."""

from bmimap_bayes.reading.vocabulary.phrases import *  # noqa: F403
from bmimap_bayes.reading.vocabulary.time_labels import *  # noqa: F403
