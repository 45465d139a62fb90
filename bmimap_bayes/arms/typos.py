"""Moved to `arms.checks.typos`."""

from bmimap_bayes.arms.checks.typos import *  # noqa: F403
