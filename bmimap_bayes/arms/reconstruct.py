"""Moved to `arms.reconstruction.steps`."""

from bmimap_bayes.arms.reconstruction.steps import *  # noqa: F403
