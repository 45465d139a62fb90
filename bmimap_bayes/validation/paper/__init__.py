"""Reproducing Davies, Ades and Higgins (2024) from their repository."""
