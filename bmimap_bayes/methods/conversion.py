"""Moved to `methods.between_charts`."""

from bmimap_bayes.methods.between_charts import *  # noqa: F403
