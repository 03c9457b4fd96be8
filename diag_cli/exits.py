"""How a command ends."""

HEALTHY = 0
FAILED = 1
WRONG_INPUT = 2
INCONCLUSIVE = 3
INTERRUPTED = 130  # as a shell reports SIGINT
PIPE_CLOSED = 141  # and SIGPIPE

OF_STATUS = {"healthy": HEALTHY, "failed": FAILED, "inconclusive": INCONCLUSIVE}


class NoAnswer(Exception):
    """No controller gave a usable answer. The message says why."""


class NotFound(NoAnswer):
    """The controller has no such thing, or none yet."""

    def __init__(self, message: str, words: str) -> None:
        super().__init__(message)
        self.words = words  # the controller's own
