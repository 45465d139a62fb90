"""Moved to `arms.reconstruction.rounding`."""

from bmimap_bayes.arms.reconstruction.rounding import *  # noqa: F403
