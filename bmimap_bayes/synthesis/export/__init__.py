"""Contrasts and scripts for other programs."""
