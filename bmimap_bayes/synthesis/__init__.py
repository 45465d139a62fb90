"""Contrasts, network meta-analysis and export."""
