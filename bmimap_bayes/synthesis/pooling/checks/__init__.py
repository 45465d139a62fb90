"""Checks of a network meta-analysis: consistency, and the influence of each study."""
