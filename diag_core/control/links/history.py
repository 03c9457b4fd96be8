"""Each link's outages, downtime and availability.

Time counts only while the controller runs, knows the link's state, and the link is not under
maintenance. A lossy link is up.
"""

from __future__ import annotations

from collections.abc import Container, Mapping
from typing import Any, Literal, NamedTuple

from diag_core.control.scheduler import Clock
from diag_core.topology import Link

MAX_RECENT = 20  # outages of one link that are kept one by one
_TICKS = 1000  # in a second

Json = dict[str, Any]
Counting = Literal["up", "down"] | None


class _Outage(NamedTuple):
    start: float  # by the wall clock
    end: float | None
    down_before: int  # the link's downtime when it began
    reason: str


class _Tally(NamedTuple):
    """Durations are in ticks, as they stood at the tick `as_of`."""

    counting: Counting = None
    as_of: int = 0
    up: int = 0
    down: int = 0
    outages: int = 0
    recent: tuple[_Outage, ...] = ()

    @property
    def is_out(self) -> bool:
        return bool(self.recent) and self.recent[-1].end is None

    def at(self, tick: int) -> _Tally:
        passed = tick - self.as_of
        up, down = passed * (self.counting == "up"), passed * (self.counting == "down")
        return _Tally(self.counting, tick, self.up + up, self.down + down, *self[4:])


class History:
    """Links with equal tallies are stored together, so a large, calm network is quick to save."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._tallies: dict[Link, _Tally] = {}
        self._links_with: dict[_Tally, dict[Link, str]] = {}

    def keep_only(self, links: Container[Link]) -> None:
        for link in [link for link in self._tallies if link not in links]:
            self._drop(link)

    def on_state(self, link: Link, state: str, maintenance: bool, reason: str) -> None:
        """An outage lasts from a failure until probes cross again, whatever lies between."""
        tally = self._tally(link)
        counting: Counting = "down" if state == "failed" else "up"
        if state == "unknown" or maintenance:
            counting = None
        if counting == "down" and not tally.is_out:
            outage = _Outage(self._clock.time(), None, tally.down, reason)
            recent = (*tally.recent, outage)[-MAX_RECENT:]
            tally = tally._replace(outages=tally.outages + 1, recent=recent)
        elif state in ("healthy", "lossy") and tally.is_out:
            ended = tally.recent[-1]._replace(end=self._clock.time())
            tally = tally._replace(recent=(*tally.recent[:-1], ended))
        self._put(link, _Tally(counting, *tally[1:]))

    def withdraw(self, link: Link) -> None:
        """The outage that is under way, if any, was none: the link was up all the time."""
        if (tally := self._tally(link)).is_out:
            down = tally.recent[-1].down_before
            up = tally.up + tally.down - down
            self._put(link, _Tally(None, 0, up, down, tally.outages - 1, tally.recent[:-1]))

    def describe(self, link: Link) -> Json:
        tally = self._tally(link)
        marks = [*(outage.down_before for outage in tally.recent), tally.down]
        observed = tally.up + tally.down
        return {
            "outages": tally.outages,
            "downtime_s": tally.down / _TICKS,
            "observed_s": observed / _TICKS,
            "availability": tally.up / observed if observed else None,
            "recent_outages": [
                {"start": start, "end": end, "downtime_s": (after - before) / _TICKS, "reason": why}
                for (start, end, before, why), after in zip(tally.recent, marks[1:], strict=True)
            ],
        }

    def to_json(self) -> list[Json]:
        tick = self._tick()
        return [
            {
                "links": " ".join(links.values()),
                "up_ms": (now := tally.at(tick)).up,
                "down_ms": now.down,
                "outages": now.outages,
                "recent": [list(outage) for outage in now.recent],
            }
            for tally, links in self._links_with.items()
        ]

    def restore(self, groups: list[Mapping[str, Any]]) -> None:
        for group in groups:
            recent = tuple(
                _Outage(float(start), end and float(end), int(before), str(reason))
                for start, end, before, reason in group["recent"]
            )
            up, down, outages = (int(group[key]) for key in ("up_ms", "down_ms", "outages"))
            for text in str(group["links"]).split():
                self._put(Link.parse(text), _Tally(None, 0, up, down, outages, recent))

    def _tick(self) -> int:
        return round(_TICKS * self._clock.monotonic())

    def _tally(self, link: Link) -> _Tally:
        return self._tallies.get(link, _Tally()).at(self._tick())

    def _put(self, link: Link, tally: _Tally) -> None:
        text = self._drop(link) if link in self._tallies else str(link)
        self._tallies[link] = tally
        self._links_with.setdefault(tally, {})[link] = text

    def _drop(self, link: Link) -> str:
        tally = self._tallies.pop(link)
        text = self._links_with[tally].pop(link)
        if not self._links_with[tally]:
            del self._links_with[tally]
        return text
