"""Measurements behind the figures in the docs. Run from a checkout; not installed."""
