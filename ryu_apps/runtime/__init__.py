"""Performs the outputs of `diag_core.control`, and decides nothing."""
