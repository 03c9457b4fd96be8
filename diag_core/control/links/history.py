"""Each link's outages, downtime and availability: in all, and over any period.

Time counts only while the controller runs, knows the link's state, and the link is not under
maintenance. A lossy link is up. Durations come from the monotonic clock, in milliseconds; the wall
clock only gives them their dates.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal, NamedTuple

from diag_core.control.links.spans import DAY, KEPT_DAYS, Figures, Span, Spans, within
from diag_core.control.scheduler import Clock
from diag_core.topology.model import MAX_LINKS, Link

MAX_RECENT = 20  # outages of one link that are kept with their reasons
MAX_FORMER = MAX_LINKS  # links that have left the topology and keep their records
HEARTBEAT = 1.0  # seconds between calls of `on_alive`
_FROZEN_MS = 5000  # with no heartbeat for this long, the process was stopped
_TOGETHER_MS = 250  # links that come into sight, or leave it, this close together share a record
_CLOCK_SET_MS = 1000  # the least jump of the wall clock that shows it to have been set

Json = dict[str, Any]
Counting = Literal["up", "down"] | None


class _Outage(NamedTuple):
    start: float  # seconds since 1970
    end: float | None
    down_before: int  # the link's downtime when it began
    reason: str

    def to_json(self, down: int, now: float) -> Json:
        """What lies between its start and its end and was not counted is `unobserved_s`."""
        gaps = round(1000 * ((self.end or now) - self.start)) - down
        return {
            "start": self.start,
            "end": self.end,
            "downtime_s": down / 1000,
            "unobserved_s": gaps / 1000 if gaps > _TOGETHER_MS else 0.0,
            "reason": self.reason,
        }


class _Tally(NamedTuple):
    """A link's figures as they stood at the tick `as_of`, and what has been counting since."""

    counting: Counting = None
    as_of: int = 0
    total: Figures = Figures()
    in_process: Figures = Figures()  # since this process started; it never falls
    recent: tuple[_Outage, ...] = ()
    spans: Spans = Spans()

    @property
    def is_out(self) -> bool:
        return bool(self.recent) and self.recent[-1].end is None

    def gained(self, tick: int) -> Figures:
        """An outage has a millisecond of downtime at least, so that the figures agree."""
        passed = max(0, tick - self.as_of)
        if self.counting == "down":
            return Figures(down=max(1, passed))
        return Figures(up=passed if self.counting else 0)

    def open_span(self, tick: int, epoch: int) -> Span | None:
        up, down, _ = self.gained(tick)
        if down:
            continued = self.total.down > self.recent[-1].down_before
            return Span(epoch + self.as_of, 0, down, 1, int(continued))
        return Span(epoch + self.as_of, up) if up else None

    def at(self, tick: int, epoch: int) -> _Tally:
        gained = self.gained(tick)
        return self._replace(
            as_of=tick,
            total=self.total.plus(gained),
            in_process=self.in_process.plus(gained),
            spans=self.spans.adding(self.open_span(tick, epoch)),
        )


@dataclass(eq=False)
class _Group:
    """Links with one past share a tally, so that a large, calm network is small to store."""

    tally: _Tally
    links: dict[Link, str] = field(default_factory=dict)  # each with its stored form


class History:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._new = _Group(_Tally())  # stands for every link that has no record
        self._group_of: dict[Link, _Group] = {}
        self._groups: dict[_Group, None] = {}
        self._former: dict[Link, None] = {}  # those that left the topology, in the order of leaving
        self._successors: dict[tuple[_Group, Counting], _Group] = {}  # of the latest changes
        self._successors_since = 0
        self._epoch = 0  # the wall clock's time at the tick 0
        self._alive_at: int | None = None
        self._dropped = Figures()  # what the records that are gone had counted in this process

    def keep_only(self, links: Container[Link]) -> None:
        """Follow a new topology. Other links stop counting, and keep their records for reports."""
        former = {link: None for link in self._former if link not in links}
        for link in [link for link in self._group_of if link not in links and link not in former]:
            self.on_state(link, "unknown", False, "")
            former[link] = None
        oldest = self._tick() + self._epoch - KEPT_DAYS * DAY
        excess, self._former = len(former) - MAX_FORMER, {}
        for index, link in enumerate(former):
            tally = self._group_of[link].tally
            if index >= excess and tally.spans.items and tally.spans.items[-1].end > oldest:
                self._former[link] = None
            else:
                self._dropped = self._dropped.plus(tally.in_process)
                self._leave(link)

    def former_links(self) -> list[Link]:
        return list(self._former)

    def on_alive(self) -> None:
        """Called at each `HEARTBEAT`, so that the time for which the process is frozen shows."""
        self._alive_at = self._tick()

    def on_state(self, link: Link, state: str, maintenance: bool, reason: str) -> None:
        """An outage lasts from a failure until probes cross again, whatever lies between."""
        tick, group = self._tick(), self._group_of.get(link, self._new)
        counting: Counting = "down" if state == "failed" else "up"
        if state == "unknown" or maintenance:
            counting = None
        begins = counting == "down" and not group.tally.is_out
        ends = state in ("healthy", "lossy") and group.tally.is_out
        if counting == group.tally.counting and not ends:
            return
        if counting != "down" and not group.tally.is_out:
            return self._join(link, self._successor(group, counting, tick))
        tally = group.tally.at(tick, self._epoch)._replace(counting=counting)
        if begins:
            outage = _Outage(self._clock.time(), None, tally.total.down, reason)
            tally = tally._replace(
                total=tally.total.plus(Figures(outages=1)),
                in_process=tally.in_process.plus(Figures(outages=1)),
                recent=(*tally.recent, outage)[-MAX_RECENT:],
            )
        elif ends:
            ended = tally.recent[-1]._replace(end=self._clock.time())
            tally = tally._replace(recent=(*tally.recent[:-1], ended))
        return self._join(link, _Group(tally))

    def withdraw(self, link: Link) -> None:
        """The outage that is under way, if any, was none: the link was up all the time."""
        tick = self._tick()
        if self._tally(link).is_out:
            tally = self._tally(link).at(tick, self._epoch)
            down = tally.total.down - tally.recent[-1].down_before
            tally = tally._replace(
                counting=None,
                total=tally.total.plus(Figures(down, -down, -1)),
                recent=tally.recent[:-1],
                spans=tally.spans.withdrawing(down),
            )
            self._join(link, _Group(tally))

    def describe(self, link: Link) -> Json:
        tick, tally = self._tick(), self._tally(link)
        total = tally.total.plus(tally.gained(tick))
        outages, now = _with_downtimes(tally.recent, total), self._clock.time()
        recent = [outage.to_json(down, now) for outage, down in outages]
        return {**total.to_json(), "recent_outages": recent}

    def over(self, since: float, until: float) -> Callable[[Link], Json]:
        """A function that gives each link's figures for a period, in seconds since 1970."""
        period = round(1000 * since), round(1000 * until)

        @cache
        def figures(group: _Group) -> Json:
            tick, tally = self._tick(), group.tally
            spans = filter(None, [*tally.spans.items, tally.open_span(tick, self._epoch)])
            found, is_estimate = within(spans, *period)
            return {**found.to_json(), "estimated": is_estimate}

        return lambda link: figures(self._group_of.get(link, self._new))

    def in_process(self, link: Link | None = None) -> Figures:
        """What this process has counted, of one link or of all. No figure ever falls."""
        tick = self._tick()
        if link:
            return (tally := self._tally(link)).in_process.plus(tally.gained(tick))
        total = self._dropped
        for group in self._groups:
            each = group.tally.in_process.plus(group.tally.gained(tick))
            total = total.plus(each, len(group.links))
        return total

    def to_json(self) -> list[Json]:
        tick = self._tick()

        def stored(tally: _Tally) -> Json:
            up, down, outages = tally.total.plus(tally.gained(tick))
            last = Spans().adding(tally.open_span(tick, self._epoch))
            return {
                "up_ms": up,
                "down_ms": down,
                "outages": outages,
                "recent": [list(outage) for outage in tally.recent],
                "spans": tally.spans.text + last.text,
            }

        return [{"links": " ".join(g.links.values()), **stored(g.tally)} for g in self._groups]

    def restore(self, groups: list[Mapping[str, Any]]) -> None:
        now = self._tick() + self._epoch
        for stored in groups:
            recent = tuple(
                _Outage(float(start), end and float(end), int(before), str(reason))
                for start, end, before, reason in stored["recent"]
            )
            total = Figures(*(int(stored[key]) for key in ("up_ms", "down_ms", "outages")))
            if "spans" in stored:
                spans = Spans.parse(str(stored["spans"]))
                group = _Group(_Tally(total=total, recent=recent, spans=spans))
            else:
                group = _Group(_from_totals(total, recent, now))
            for text in str(stored["links"]).split():
                self._join(Link.parse(text), group)

    def _tick(self) -> int:
        """Read the monotonic clock. A freeze, or a setting of the wall clock, ends every span."""
        now = self._clock.monotonic()
        tick, epoch = round(1000 * now), round(1000 * (self._clock.time() - now))
        awake_until = tick
        if self._alive_at is not None and tick - self._alive_at > _FROZEN_MS:
            awake_until, self._alive_at = self._alive_at, tick
        if awake_until < tick or abs(epoch - self._epoch) > _CLOCK_SET_MS:
            for group in self._groups:
                group.tally = group.tally.at(awake_until, self._epoch)._replace(as_of=tick)
            self._epoch, self._successors = epoch, {}
        return tick

    def _tally(self, link: Link) -> _Tally:
        return self._group_of.get(link, self._new).tally

    def _successor(self, group: _Group, counting: Counting, tick: int) -> _Group:
        """The group for the links that leave `group` in one sweep, as after a search."""
        if not 0 <= tick - self._successors_since <= _TOGETHER_MS:
            self._successors, self._successors_since = {}, tick
        if (group, counting) not in self._successors:
            tally = group.tally.at(tick, self._epoch)._replace(counting=counting)
            self._successors[group, counting] = _Group(tally)
        return self._successors[group, counting]

    def _join(self, link: Link, group: _Group) -> None:
        group.links[link] = self._leave(link) if link in self._group_of else str(link)
        self._group_of[link] = group
        self._groups[group] = None

    def _leave(self, link: Link) -> str:
        group = self._group_of.pop(link)
        text = group.links.pop(link)
        if not group.links:
            del self._groups[group]
        return text


def _with_downtimes(recent: Sequence[_Outage], total: Figures) -> list[tuple[_Outage, int]]:
    marks = [*(outage.down_before for outage in recent), total.down]
    return [(each, after - each.down_before) for each, after in zip(recent, marks[1:], strict=True)]


def _from_totals(total: Figures, recent: Sequence[_Outage], now: int) -> _Tally:
    """For a record that dates only its recent outages. The rest is spread over the time before."""
    first = round(1000 * recent[0].start) if recent else now
    down_before = recent[0].down_before if recent else total.down
    start = min(now - total.up - total.down, first - down_before)
    spans = [Span(start, total.up, spread=now - start)] if total.up else []
    if down_before:
        earlier = max(1, total.outages - len(recent))
        spans.append(Span(start, 0, down_before, earlier, spread=first - start))
    outages = []
    for outage, stored_down in _with_downtimes(recent, total):
        down = max(1, stored_down)  # a crash just after the failure left it none
        lasted = round(1000 * (outage.end - outage.start)) if outage.end else 0
        spread = lasted if lasted > down + _TOGETHER_MS else 0
        spans.append(Span(round(1000 * outage.start), 0, down, 1, spread=spread))
        outages.append(outage._replace(down_before=down_before))
        down_before += down
    total = total._replace(down=down_before)
    return _Tally(total=total, recent=tuple(outages), spans=Spans.of(spans))
