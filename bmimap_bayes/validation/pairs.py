"""Moved to `validation.known_zbmi`."""

from bmimap_bayes.validation.known_zbmi import *  # noqa: F403
