"""Searches for links that half work: where the fault is, and what it does."""
