"""Moved to `arms.reconstruction.completion`."""

from bmimap_bayes.arms.reconstruction.completion import *  # noqa: F403
