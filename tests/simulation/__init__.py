"""Whole controllers on a simulated network, in virtual time, and the oracle that judges them."""
