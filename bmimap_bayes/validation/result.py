"""Moved to `validation.scorecard`."""

from bmimap_bayes.validation.scorecard import *  # noqa: F403
