"""When a link was up and when it was down, in bounded space. All times are in milliseconds."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from math import ceil
from typing import NamedTuple

DAY = 86_400_000
KEPT_DAYS = 400
EXACT_SPANS = 200  # the newest are never summed up
# A day takes two spans at the coarsest: its sum, and the span that runs past its midnight.
_THINNED = EXACT_SPANS + 2 * (KEPT_DAYS + 2)
MAX_SPANS = _THINNED + EXACT_SPANS
_GRAINS = (DAY // 96, DAY // 24, DAY)


class Span(NamedTuple):
    """A time in which the link was up throughout, or down throughout, or a sum of such times."""

    start: int  # since 1970
    up: int
    down: int = 0
    outages: int = 0  # those that have some of their downtime in it
    continued: int = 0  # 1 if the first of those began in an earlier span
    spread: int = 0  # of a sum: the length of the time in which its parts lie

    @property
    def end(self) -> int:
        return self.start + (self.spread or self.up + self.down)


class Figures(NamedTuple):
    up: int = 0
    down: int = 0
    outages: int = 0

    def plus(self, other: Figures, times: int = 1) -> Figures:
        return Figures(*(mine + times * theirs for mine, theirs in zip(self, other, strict=True)))

    def to_json(self) -> dict[str, float | None]:
        observed = self.up + self.down
        return {
            "outages": self.outages,
            "downtime_s": self.down / 1000,
            "observed_s": observed / 1000,
            "availability": self.up / observed if observed else None,
        }


class Spans(NamedTuple):
    """Oldest first. `text` is their stored form, kept at hand so that saving is quick."""

    items: tuple[Span, ...] = ()
    text: str = ""

    @staticmethod
    def of(items: Iterable[Span]) -> Spans:
        kept = tuple(items)
        return Spans(kept, "".join(map(_spell, kept)))

    @staticmethod
    def parse(text: str) -> Spans:
        items = tuple(Span(*map(int, word.split(","))) for word in text.split())
        if any(min(span[1:]) < 0 for span in items):
            raise ValueError("a link's history has a negative time")
        return Spans(items, text)

    def adding(self, span: Span | None) -> Spans:
        if span is None:
            return self
        if len(self.items) >= MAX_SPANS:
            return Spans.of(_thinned([*self.items, span]))
        return Spans((*self.items, span), self.text + _spell(span))

    def withdrawing(self, down: int) -> Spans:
        """Count the last outage, which had this much downtime, as time in which the link was up."""
        items = list(self.items)
        for index in reversed(range(len(items))):
            span = items[index]
            if taken := min(down, span.down):
                down -= taken
                rest = span.down - taken
                outages, continued = (max(1, span.outages - 1), span.continued) if rest else (0, 0)
                items[index] = Span(
                    span.start, span.up + taken, rest, outages, continued, span.spread
                )
        return Spans.of(items)


def within(spans: Iterable[Span], since: int, until: int) -> tuple[Figures, bool]:
    """The figures of a period, and whether they are an estimate because it divides a sum."""
    parts, is_estimate = [], False
    for span in spans:
        start, end = max(since, span.start), min(until, span.end)
        if start < end and end - start == span.end - span.start:
            parts.append(span)
        elif start < end:
            is_estimate |= bool(span.spread)
            parts.append(_part(span, end - start))
    up, down, outages = _total(parts)
    # Spans overlap where the clock was set back, but no period holds more time than its length.
    down = min(down, until - since)
    return Figures(min(up, until - since - down), down, outages), is_estimate


def _part(span: Span, length: int) -> Span:
    """It has an outage exactly if it has downtime."""
    whole = span.end - span.start
    outages = max(1, round(span.outages * length / whole)) if span.down else 0
    down = ceil(span.down * length / whole)
    return span._replace(up=span.up * length // whole, down=down, outages=outages)


def _total(spans: Sequence[Span]) -> Figures:
    """An outage that lies in several of the spans counts once."""
    with_downtime = [span for span in spans if span.down]
    repeats = sum(span.continued for span in with_downtime[1:])
    return Figures(
        sum(span.up for span in spans),
        sum(span.down for span in with_downtime),
        sum(span.outages for span in with_downtime) - repeats,
    )


def _thinned(spans: list[Span]) -> list[Span]:
    """Sum up the oldest spans by the quarter hour, and if that is too little by hour and by day."""
    oldest = spans[-1].start - KEPT_DAYS * DAY
    older = [span for span in spans[:-EXACT_SPANS] if span.end > oldest]
    room = _THINNED - EXACT_SPANS
    for grain in _GRAINS:
        older = list(_summed(older, grain, len(older) - room))
    return older[-room:] + spans[-EXACT_SPANS:]


def _summed(spans: list[Span], grain: int, excess: int) -> Iterator[Span]:
    """Join neighbours that lie in one quarter hour, hour or day, until `excess` spans are gone."""
    last = None
    for span in spans:
        if last:
            start, end = min(last.start, span.start), max(last.end, span.end)
            if excess > 0 and start // grain == (end - 1) // grain:
                continued = (last if last.down else span).continued
                span = Span(start, *_total([last, span]), continued, end - start)
                excess -= 1
            else:
                yield last
        last = span
    if last:
        yield last


def _spell(span: Span) -> str:
    """Zeros at the end are left out."""
    fields = list(span)
    while len(fields) > 2 and not fields[-1]:
        fields.pop()
    return ",".join(map(str, fields)) + " "
