"""Moved to `arms.reconstruction.children`."""

from bmimap_bayes.arms.reconstruction.children import *  # noqa: F403
