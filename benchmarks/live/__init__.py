"""Benchmarks on Open vSwitch: detection time, cost, a soak and grey failures."""
