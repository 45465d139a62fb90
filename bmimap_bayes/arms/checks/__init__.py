"""Catching figures and labels that cannot be right."""

from bmimap_bayes.arms.checks.coverage import share_outside as share_outside
