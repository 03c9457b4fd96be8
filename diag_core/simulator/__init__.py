"""A network in memory that forwards probes by matching the compiled rules."""

from diag_core.simulator.controller import Simulator

__all__ = ["Simulator"]
