"""The Ryu application: thin adapters between `diag_core`, the switches and REST."""
