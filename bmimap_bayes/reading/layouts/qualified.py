"""Moved to `recognition.scanning`."""

from bmimap_bayes.reading.recognition.scanning import *  # noqa: F403
