"""Moved to `methods.from_numbers`."""

from bmimap_bayes.methods.from_numbers import *  # noqa: F403
from bmimap_bayes.methods.keywords import one_arm_table as one_arm_table
from bmimap_bayes.methods.keywords import raise_if_failed as raise_if_failed
from bmimap_bayes.methods.relation import relation_batch as relation_batch
