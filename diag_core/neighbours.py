"""Telling ringdiag's frames and rules from those of the other apps in its process."""

from __future__ import annotations

from diag_core.discovery.frames import looks_like_greeting
from diag_core.rules.model import ALL_OURS, Cookie
from diag_core.wire import looks_like_probe


def is_our_packet(cookie: int, frame: bytes) -> bool:
    """The cookie alone would miss those that come by another app's table-miss or LLDP rule."""
    return ALL_OURS.selects(cookie) or looks_like_probe(frame) or looks_like_greeting(frame)


def sparing_ours(selector: Cookie) -> list[Cookie]:
    """Selectors that share out all that this one selects, but for ringdiag's rules.

    OpenFlow cannot say "every cookie but these", so there is one for each bit at which a cookie may
    first differ from ours. A selector that names our prefix in full is meant for us, and stands.
    """
    value, mask = selector.value & selector.mask, selector.mask
    open_bits = ALL_OURS.mask & ~mask
    if not open_bits or (value ^ ALL_OURS.value) & mask & ALL_OURS.mask:
        return [selector]
    parts = []
    for bit in (1 << shift for shift in reversed(range(64)) if open_bits >> shift & 1):
        mask |= bit
        parts.append(Cookie(value | (~ALL_OURS.value & bit), mask))
        value |= ALL_OURS.value & bit
    return parts
