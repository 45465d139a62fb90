"""Catching figures and labels that cannot be right."""
