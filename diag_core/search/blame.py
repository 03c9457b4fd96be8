"""When a silent link is blamed. The monitor and requests both end here.

A search has lost every try of a probe that only this link can have stopped. But a switch that
lacks its rules stops probes just as a cut does, and we cannot read the table of a foreign one. The
first row that applies decides; an end is *mute* if no probe passes through its switch at all.

    one of its ports is blocked, or was a moment ago          blocked
    an end lacks rules, by its controller's word              unconfirmed
    fewer than 10 witnesses came back from just before it     unconfirmed
    there is a sign of another cause, such as a rate limit    unconfirmed
    no end is both foreign and mute                           failed
    the link is failed already                                failed
    a mute end has left us, or its controller doubts it       unconfirmed
    a mute end has never forwarded this plan's probes         provisional
    the silence is shorter than `restart_grace`               awaiting_grace
    otherwise                                                 failed

Only `failed` raises an alarm. A request names a `provisional` link, with the doubt.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

from diag_core.verdict import Ruling

# A link that loses 5% each way drops ten round trips in a row about once in 10^10.
MIN_WITNESSES = 10


class Rules(IntEnum):
    """What is known of a switch's rules, from the least doubt to the most."""

    SEEN = 1  # foreign, and it has forwarded this plan's probes
    UNSEEN = 2  # foreign, and it never has
    DOUBTED = 3  # foreign, and there is a sign that it has lost them
    INCOMPLETE = 4  # its controller has found some missing, or gets no answer from it


class Doubt(NamedTuple):
    rules: Rules
    reason: str


class End(NamedTuple):
    dpid: int
    doubt: Doubt | None  # None for a switch of ours that has confirmed its rules
    passes_probes: bool


class Silence(NamedTuple):
    ends: tuple[End, ...]
    witnesses: int
    seconds: float  # since an earlier search first found it
    is_failed_already: bool
    why_blocked: str | None = None
    other_cause: str | None = None


def judge(silence: Silence, grace: float) -> Ruling:
    if silence.why_blocked:
        return Ruling("blocked", silence.why_blocked)
    for dpid, doubt, _ in silence.ends:
        if doubt and doubt.rules == Rules.INCOMPLETE:
            return Ruling("unconfirmed", f"switch {dpid} {doubt.reason}", dpid)
    if silence.witnesses < MIN_WITNESSES:
        return Ruling("unconfirmed", "the path to it loses probes too")
    if silence.other_cause:
        return Ruling("unconfirmed", silence.other_cause)
    mute = [(doubt, dpid) for dpid, doubt, passes in silence.ends if doubt and not passes]
    if not mute or silence.is_failed_already:
        return Ruling("failed")
    worst, dpid = max(mute)
    reason = f"switch {dpid} {worst.reason}, and no probe passes through it"
    if worst.rules == Rules.DOUBTED:
        return Ruling("unconfirmed", reason, dpid)
    if worst.rules == Rules.UNSEEN:
        return Ruling("provisional", reason)
    if silence.seconds < grace:
        return Ruling("awaiting_grace", f"{reason}; `restart_grace` gives it {grace:g} s", dpid)
    return Ruling("failed")
