"""Checks against known answers, and the simulator that makes some."""
