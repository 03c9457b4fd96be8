"""The `ringdiag` command."""
