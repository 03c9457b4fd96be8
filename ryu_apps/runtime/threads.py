"""Green threads for waiting, and real ones for slow work."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any, TypeVar

from eventlet import tpool

from ryu_apps.framework import hub

T = TypeVar("T")

LOG = logging.getLogger("ringdiag")
Flag: Any = hub.Event
spawn: Callable[..., Any] = hub.spawn

# Each real thread keeps a heap as large as its largest job, and eventlet would start 20.
tpool.set_num_threads(4)


def off_loop(function: Callable[..., T], *arguments: object) -> T:
    """Run slow work in a real thread. It must not log, nor touch anything green."""
    result: T = tpool.execute(function, *arguments)
    return result
