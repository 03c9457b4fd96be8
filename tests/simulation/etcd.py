"""A three-member etcd in virtual time, as its clients see it, and what can go wrong with it.

tests/ryu_apps/runtime/test_etcd_client.py holds it and a real etcd to the same answers.
"""

from __future__ import annotations

import errno
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from random import Random

from diag_core.control import etcd_requests as requests
from diag_core.control.etcd_requests import Changes, Outcome, Request, Stored
from tests.simulation.timeline import Timeline

MEMBERS = tuple(f"http://etcd-{number}:2379" for number in (1, 2, 3))
_EPOCH = 1_800_000_000.0
_LATENCY = 0.0005, 0.004
_OLD_WATCH = 0.1  # etcd serves watches that begin in the past this often
_EXPIRY = 0.5  # and looks for expired leases this often


@dataclass(eq=False)
class Call:
    url: str
    request: Request
    answer: Callable[[object, OSError | None], None]
    is_open: Callable[[], bool]  # whether the client still waits


class Etcd:
    def __init__(self, timeline: Timeline, random: Random) -> None:
        self.keys: dict[str, Stored] = {}
        self.revision = 1
        self.traffic: Counter[str] = Counter()  # "messages" and "bytes", in both directions
        self.down: set[str] = set()  # members that refuse connections
        self.cut_off: set[str] = set()  # members that take requests, and never answer
        self.answers_lost = 0.0  # the share of requests that are done, but not answered
        self.is_full = False
        self._timeline = timeline
        self._random = random
        self._history: list[tuple[int, str, Stored | None]] = []
        self._compacted = 0
        self._leases: dict[int, tuple[int, float]] = {}  # their seconds, and when they end
        self._lease_ids = count(1)
        self._watches: list[Call] = []
        self._is_expiring = False

    # Faults

    def stop(self, *members: str) -> None:
        self.down |= set(members or MEMBERS)
        for call in [each for each in self._watches if each.url in self.down]:
            self._watches.remove(call)
            self._answer(call, None, ConnectionResetError(errno.ECONNRESET, "Connection reset"))

    def resume(self) -> None:
        """A new leader gives every lease its full time again."""
        self.down, self.cut_off, self.answers_lost = set(), set(), 0.0
        self._leases = {lease: self._term(seconds) for lease, (seconds, _) in self._leases.items()}
        self._serve_watches()

    def compact(self) -> None:
        self._compacted = self.revision
        self._history = [event for event in self._history if event[0] == self.revision]

    def drop_watches(self) -> None:
        """In silence, as a firewall may."""
        self._watches = []

    def expire(self, lease: int) -> None:
        self._leases.pop(lease, None)
        self._write({key: None for key, stored in self.keys.items() if stored.lease == lease})

    def wipe(self) -> None:
        """It is replaced by a new, empty etcd."""
        self.stop()
        self.keys, self.revision, self._leases, self._history = {}, 1, {}, []
        self.compact()
        self.resume()

    # Requests

    def ask(self, call: Call) -> None:
        self._count(call.request)
        self._timeline.after(self._random.uniform(*_LATENCY), self._receive, call)

    def perform(self, request: Request) -> object:
        """Any request but a watch, at once."""
        match request:
            case requests.Grant() if self.is_full:
                raise OSError("etcdserver: mvcc: database space exceeded")
            case requests.ReadClock():
                return _EPOCH + self._timeline.now
            case requests.Grant() if self.is_full:
                raise OSError("etcdserver: mvcc: database space exceeded")
            case requests.Grant(seconds):
                self._leases[lease := next(self._lease_ids)] = self._term(seconds)
                if not self._is_expiring:
                    self._is_expiring = True
                    self._expire_leases()
                return lease
            case requests.KeepAlive(lease):
                if lease in self._leases:
                    self._leases[lease] = self._term(self._leases[lease][0])
                return lease in self._leases
            case requests.Revoke(lease):
                self.expire(lease)
            case requests.Transaction():
                return self._transact(request)
        return None

    def _receive(self, call: Call) -> None:
        if call.url in self.down:
            self._answer(call, None, OSError(errno.ECONNREFUSED, "Connection refused"))
        elif not self._works(call.url):
            return
        elif isinstance(call.request, requests.Watch):
            is_old = call.request.after < self.revision
            self._timeline.after(self._random.uniform(0, _OLD_WATCH * is_old), self._watch, call)
        else:
            try:
                result = self.perform(call.request)
            except OSError as error:
                self._answer(call, None, error)
            else:
                if self._random.random() >= self.answers_lost:
                    self._answer(call, result, None)

    def _transact(self, request: requests.Transaction) -> Outcome:
        operations = request.operations
        puts = [each for each in operations if isinstance(each, requests.Put)]
        if max(len(operations), len(request.unchanged)) > requests.MAX_OPERATIONS:
            raise OSError("etcdserver: too many operations in txn request")
        if sum(len(put.key) + len(put.value) for put in puts) > requests.MAX_REQUEST_BYTES:
            raise OSError("etcdserver: request is too large")
        if puts and self.is_full:
            raise OSError("etcdserver: mvcc: database space exceeded")
        for key, revision in request.unchanged.items():
            if revision != (self.keys[key].revision if key in self.keys else 0):
                return Outcome(False, self.revision, {}, [])
        if any(put.lease and put.lease not in self._leases for put in puts):
            raise OSError("etcdserver: requested lease not found")
        writes: dict[str, Stored | None] = {}
        values: dict[str, Stored] = {}
        counts = []
        for each in operations:
            if isinstance(each, requests.Put):
                writes[each.key] = Stored(each.value, self.revision + 1, each.lease)
                continue
            now = {**self.keys, **writes}.items()
            found = {key: stored for key, stored in now if stored and _covers(each, key)}
            if isinstance(each, requests.Get):
                values |= found
            elif isinstance(each, requests.Count):
                counts.append(len(found))
            else:
                writes |= dict.fromkeys(found)
        self._write(writes)
        return Outcome(True, self.revision, values, counts)

    def _write(self, writes: dict[str, Stored | None]) -> None:
        self.revision += bool(writes)
        for key, stored in writes.items():
            self._history.append((self.revision, key, stored))
            if stored:
                self.keys[key] = stored
            else:
                del self.keys[key]
        if writes:
            self._serve_watches()

    def _watch(self, call: Call) -> None:
        assert isinstance(call.request, requests.Watch)
        if call.request.after + 1 < self._compacted:
            self._answer(call, None, None)
        elif not self._serve(call):
            self._watches.append(call)

    def _serve_watches(self) -> None:
        self._watches = [call for call in self._watches if call.is_open() and not self._serve(call)]

    def _serve(self, call: Call) -> bool:
        watch = call.request
        assert isinstance(watch, requests.Watch)
        events = []
        for event in reversed(self._history if self._works(call.url) else []):
            if event[0] <= watch.after:
                break
            if _covers(watch, event[1]):
                events.append(event)
        if events:
            values = {key: stored for _, key, stored in reversed(events)}
            self._answer(call, Changes(events[0][0], values), None)
        return bool(events)

    def _answer(self, call: Call, result: object, error: OSError | None) -> None:
        self._count(result)
        self._timeline.after(self._random.uniform(*_LATENCY), call.answer, result, error)

    def _expire_leases(self) -> None:
        for lease, (_, end) in list(self._leases.items()):
            if end < self._timeline.now and any(map(self._works, MEMBERS)):
                self.expire(lease)
        self._timeline.after(_EXPIRY, self._expire_leases)

    def _works(self, member: str) -> bool:
        absent = self.down | self.cut_off
        return member not in absent and 2 * len(absent) < len(MEMBERS)

    def _term(self, seconds: int) -> tuple[int, float]:
        return seconds, self._timeline.now + seconds

    def _count(self, message: object) -> None:
        self.traffic.update(messages=1, bytes=len(repr(message)))


def _covers(keys: requests.Range | requests.Watch, key: str) -> bool:
    return keys.key <= key < keys.end if keys.end else key == keys.key
