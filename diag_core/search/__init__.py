"""Searches: state machines that ask for probes and return a verdict."""
