"""Moved to `validation.own_discrepancy`."""

from bmimap_bayes.validation.own_discrepancy import *  # noqa: F403
