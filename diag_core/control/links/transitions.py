"""Every change of a link's state, and the events that tell of it.

`step` is pure. The table under "Link states" in docs/how-it-works.md is tested against it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from diag_core.control.backoff import Backoff
from diag_core.control.links.record import LinkRecord
from diag_core.search.measure import Reading
from diag_core.symptom import Symptom
from diag_core.topology import Arc, Link, Port
from diag_core.verdict import Failure

# From its third failure within a minute, a link must stay well for 2 s, then 4 s, and so on.
_FLAP_WINDOW, _FLAP_FAILURES, _HOLD_DOWN = 60.0, 3, Backoff(2.0, 60.0)


@dataclass(frozen=True)
class Crossed:
    """Probes cross the link both ways."""


@dataclass(frozen=True)
class Blamed:
    """`blame.judge` has ruled that the link stops probes."""

    failure: Failure
    is_thorough: bool = True  # the search tried each direction, if it could


@dataclass(frozen=True)
class Unseen:
    """No probe reaches the link, or probes stop at it for what may be another reason."""

    reason: str


@dataclass(frozen=True)
class PortReport:
    """What a switch says of one of the link's ports."""

    port: Port
    why_down: str | None


@dataclass(frozen=True)
class Late:
    """The tries that got the link blamed have come back after all."""

    delay: float


@dataclass(frozen=True)
class Loses:
    """The link was examined, and loses some of its traffic."""

    symptom: Symptom
    reading: Reading | None = None


@dataclass(frozen=True)
class Sound:
    """The link was examined or measured, and loses nothing."""

    reading: Reading | None = None


@dataclass(frozen=True)
class Maintenance:
    is_on: bool


@dataclass(frozen=True)
class Waited:
    """Only time has passed."""


Observation = Crossed | Blamed | Unseen | PortReport | Late | Loses | Sound | Maintenance | Waited


class Moment(NamedTuple):
    began: float  # when the evidence began to be gathered, by the monotonic clock
    now: float  # by the same clock
    time: float  # now, in seconds since 1970


class Event(NamedTuple):
    kind: str
    reason: str
    subject: Link | Arc
    members: dict[str, Any]


class Step(NamedTuple):
    record: LinkRecord
    events: list[Event]
    is_news: bool  # the observation differs from what was known, even if it was too old to count


def step(record: LinkRecord, observation: Observation, moment: Moment) -> Step:
    """One rule orders all evidence: what began before the link last changed does not count."""
    new = _next(record, observation, moment.now)
    if new == record:
        return Step(record, [], False)
    is_news = _facts(new) != _facts(record)
    if moment.began < record.changed_at:
        return Step(record, [], is_news)
    if is_news and not isinstance(observation, Unseen):  # a lack of evidence outdates none
        new = new._replace(changed_at=moment.now)
    if new.state != record.state:
        new = new._replace(since=moment.time)
    if new.maintenance:
        return Step(new, [], is_news)
    events = _events(record, new)
    if not new.failure or new.failure.direction != "unknown":
        new = new._replace(was_one_way=bool(new.failure and new.failure.direction == "src_to_dst"))
    return Step(
        new if new.state == "unknown" else new._replace(announced=new.state), events, is_news
    )


def _facts(record: LinkRecord) -> object:
    """What the probes and ports have shown, without the words and figures."""
    failure, symptom = record.failure, record.symptom
    kinds = failure and (failure.arc, failure.direction), symptom and symptom.gist
    return record.state, kinds, record.ports_down, record.is_held_down


def _next(record: LinkRecord, observation: Observation, now: float) -> LinkRecord:
    match observation:
        case Crossed():
            return _crossed(record._replace(ports_down=frozenset(), is_restored=False), now)
        case Blamed(failure, is_thorough):
            return _failed(record, _best_known(record, failure, is_thorough), now)
        case Unseen(reason) if record.failure:
            why = (
                record.reason
                if record.ports_down
                else f"it was failed when last seen; now {reason}"
            )
            return record._replace(reason=why, well_since=None)
        case Unseen(reason) if record.state != "lossy":
            return record._replace(state="unknown", reason=reason)
        case PortReport(port, str(why_down)) if port not in record.ports_down:
            down = record._replace(ports_down=record.ports_down | {port})
            return _failed(down, Failure(record.link.arcs[0], "both", why_down), now)
        case PortReport(port, None) if port in record.ports_down:
            up = record._replace(ports_down=record.ports_down - {port})
            if up.ports_down or up.hold_down:
                return up
            reason = "its ports are up again, but no probe has crossed it yet"
            return up._replace(state="unknown", reason=reason, failure=None)
        case Late(delay) if record.failure:
            failed_at = record.failed_at[:-1]
            late = f"its probes were not lost, but {1000 * delay:.0f} ms late"
            record = record._replace(failed_at=failed_at, hold_down=_hold_down(failed_at))
            return _working(record, f"the failure is withdrawn: {late}")
        case Loses(symptom, reading):
            record = _working(record._replace(symptom=None), f"it {symptom.text}")
            return record._replace(state="lossy", symptom=symptom, reading=reading, hold_down=0.0)
        case Sound() if record.failure:
            return record._replace(symptom=None)
        case Sound(reading):
            how = "it was measured, and loses no packets"
            reason = how if reading else "probes of every kind cross it again"
            return _working(record._replace(symptom=None, reading=reading), reason)
        case Maintenance(is_on):
            return record._replace(maintenance=is_on)
        case Waited() if not record.is_held_down and not _recent(record.failed_at, now):
            return record._replace(hold_down=0.0)  # it has stayed dead, so it has stopped flapping
    return record


def _crossed(record: LinkRecord, now: float) -> LinkRecord:
    if record.failure and record.hold_down:
        since = now if record.well_since is None else record.well_since
        if now - since < record.hold_down:
            reason = f"it is flapping, and must carry probes for {record.hold_down:g} s"
            return record._replace(reason=reason, well_since=since)
    if record.state in ("failed", "unknown"):
        return _working(record._replace(hold_down=0.0), "probes cross it both ways")
    return record


def _working(record: LinkRecord, reason: str) -> LinkRecord:
    """Plain probes say nothing of a link's symptom, so one that had any must be examined first."""
    record = record._replace(failure=None, well_since=None, ports_down=frozenset())
    if record.symptom:
        reason = f"probes cross it again, but when last examined it {record.symptom.text}"
        return record._replace(state="unknown", reason=reason)
    return record._replace(state="healthy", reason=reason, is_restored=False)


def _best_known(record: LinkRecord, failure: Failure, is_thorough: bool) -> Failure:
    """A search that cannot tell the direction does not blur one that is known."""
    known = record.failure
    if not known or record.is_held_down or failure.direction != "unknown":
        return failure
    return known if known.direction == "both" or not is_thorough else failure


def _failed(record: LinkRecord, failure: Failure, now: float) -> LinkRecord:
    if (not record.failure or record.is_held_down) and not record.maintenance:
        failed_at = (*_recent(record.failed_at, now), now)
        hold_down = _hold_down(failed_at) or record.hold_down
        record = record._replace(failed_at=failed_at, hold_down=hold_down)
    return record._replace(
        state="failed",
        reason=failure.reason,
        failure=failure,
        reading=None,
        well_since=None,
        is_restored=False,
    )


def _recent(times: tuple[float, ...], now: float) -> tuple[float, ...]:
    return tuple(when for when in times if now - when < _FLAP_WINDOW)


def _hold_down(failed_at: tuple[float, ...]) -> float:
    return _HOLD_DOWN.delay(len(failed_at) - _FLAP_FAILURES + 1)


def _events(old: LinkRecord, new: LinkRecord) -> list[Event]:
    """What to tell of a link that is not under maintenance."""
    link, events = new.link, list[Event]()

    def tell(kind: str, subject: Link | Arc = link, reason: str = new.reason, **more: Any) -> None:
        events.append(Event(kind, reason, subject, more))

    is_untold = new.state != old.announced
    if failure := new.failure:
        was_one_way = old.was_one_way or (old.failure and old.failure.direction == "src_to_dst")
        if is_untold:
            tell("link_failed", failure.arc, direction=failure.direction)
        elif was_one_way and failure.direction == "both":
            tell("link_failure_widened", failure.arc, direction=failure.direction)
        if new.hold_down and not old.hold_down:
            tell("link_flapping", reason=f"it failed {len(new.failed_at)} times within a minute")
    elif new.state == "lossy" and (symptom := new.symptom):
        if is_untold or not old.symptom or old.symptom.gist != symptom.gist:
            described = symptom.to_json()["symptom"]
            tell("link_lossy", symptom.arc, direction=symptom.direction, symptom=described)
    elif new.state == "healthy" and is_untold:
        tell("link_recovered")
    elif {old.state, new.state} == {"healthy", "unknown"}:
        tell("link_observed" if new.state == "healthy" else "link_unobserved")
    return events
