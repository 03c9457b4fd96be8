"""Every decision that a controller makes, with no I/O. docs/architecture.md is the map."""
