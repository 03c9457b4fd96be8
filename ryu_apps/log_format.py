"""Ryu logs bare messages, and an alarm is of little use without its time."""

from __future__ import annotations

import logging
from logging.handlers import SysLogHandler


def add_timestamps() -> None:
    """A format that the operator has chosen stays, and syslog has a clock of its own."""
    formatter = logging.Formatter("%(asctime)s.%(msecs)03d %(message)s", "%Y-%m-%d %H:%M:%S")
    for handler in logging.getLogger().handlers:
        if not handler.formatter and not isinstance(handler, SysLogHandler):
            handler.setFormatter(formatter)
