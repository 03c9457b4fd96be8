"""Errors that are the caller's fault. Each message names the cause and can be shown as it is."""


class InputError(ValueError):
    """A file, request or setting is wrong."""


class TopologyError(InputError):
    """A topology is malformed."""


class PlanError(InputError):
    """A saved plan is malformed, or a topology cannot be planned."""
