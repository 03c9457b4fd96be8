"""The network as one request sees it: the tables that it has read afresh, and the links' states."""

from __future__ import annotations

from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

from diag_core.control.context import Context
from diag_core.control.link_report import LinkReport
from diag_core.control.messages import CountRules, Dump
from diag_core.control.scheduler import Lock
from diag_core.control.switches.session import SwitchSession
from diag_core.control.tracing.wiring import Wiring
from diag_core.flows.packet import Packet
from diag_core.flows.tables import MAX_RULES, Malformed, Tables, read_capacities
from diag_core.flows.walk import Crossing, Ending, Steps
from diag_core.topology import Arc, Link, Port

T = TypeVar("T")

DUMPS = (Dump("description"), Dump("rules"), Dump("groups"), Dump("ports"))
MAX_RULES_IN_ALL = 250_000  # of one request; each takes about half a kilobyte
_SWITCHES_AT_ONCE = 16
_FEW_RULES = 200  # switches with more are read one at a time
_COUNT_TIMEOUT, _DUMP_TIMEOUT = 2.0, 10.0  # seconds
_SEARCH_WAIT = 0.15  # seconds; a search that takes longer is not waited for
_TURN = 0.0005  # seconds of work after which the monitor gets its turn
_MOST = 0.5  # the share of such packets that a link must lose to be named as the cause
_HEALTHY = Crossing("carries", "is healthy")


class Turns:
    """All requests together work for one short turn at a time, so that none delays a verdict."""

    def __init__(self, context: Context, is_searching: Callable[[], bool]) -> None:
        self._is_searching = is_searching
        self._listing = Lock(context)
        self._context = context
        self._queue = Lock(context)
        self._ends_at = 0.0

    @asynccontextmanager
    async def long_listing(self) -> AsyncIterator[None]:
        """A software switch forwards no probe while it lists, so a search for a cut goes first."""
        async with self._listing:
            await self._context.wait_until(lambda: not self._is_searching(), _SEARCH_WAIT)
            yield

    def is_over(self) -> bool:
        return self._context.now() > self._ends_at

    async def wait(self) -> None:
        async with self._queue:
            await self._context.sleep(0)
        self._ends_at = self._context.now() + _TURN


class Survey:
    """`size` is that of the traced packets in bytes, if it is given."""

    def __init__(
        self, context: Context, turns: Turns, wiring: Wiring, report: LinkReport, size: int | None
    ) -> None:
        self.tables: dict[int, Tables | str] = {}
        self.wiring = wiring
        self.ignores_faults = False
        self.has_met_unknown_link = False
        self.peer, self.neighbours = cache(wiring.peer), wiring.neighbours
        self.doubt_about, self.link_name = cache(wiring.doubt_about), wiring.link_name
        self.switch_name, self.port_name = wiring.switch_name, wiring.port_name
        self._context = context
        self._turns = turns
        self._report = report
        self._size = size
        self._links: dict[Arc, dict[str, Any]] = {}
        self._counts: dict[int, dict[int, int]] = {}
        self._capacities: dict[int, dict[int, int]] = {}
        self._rules_left = MAX_RULES_IN_ALL

    async def run(self, steps: Steps[T]) -> T:
        while True:
            try:
                wanted = next(steps)
            except StopIteration as stop:
                result: T = stop.value
                return result
            if wanted:
                await self.read(wanted)
            await self.pause()

    async def pause(self) -> None:
        if self._turns.is_over():
            await self._turns.wait()

    async def read(self, dpids: Iterable[int]) -> None:
        unread = [dpid for dpid in dict.fromkeys(dpids) if dpid not in self.tables]
        for first in range(0, len(unread), _SWITCHES_AT_ONCE):
            some = unread[first : first + _SWITCHES_AT_ONCE]
            self.tables |= zip(some, await self._context.gather(map(self._read, some)), strict=True)

    async def explain(self, ending: Ending) -> Ending:
        """Add that the table is full, where that may be why it lacks a rule."""
        dpid, table = ending.at.dpid, ending.table
        if table is None or not (switch := self.wiring.domain.get(dpid)):
            return ending
        # Asking is slow, and under a reactive app it is usual for a packet to find no rule.
        if ending.verdict == "controller" and not switch.others.full_tables():
            return ending
        if dpid not in self._capacities:
            answer = await switch.ask([Dump("table sizes")], _COUNT_TIMEOUT)
            self._capacities[dpid] = read_capacities(answer.dumps) if answer else {}
        count, most = self._counts.get(dpid, {}).get(table, 0), self._capacities[dpid].get(table)
        if not ((most and count >= most) or table in switch.others.full_tables()):
            return ending
        return ending._replace(words=f"{ending.words}; table {table} is full, with {count:,} rules")

    def is_usable(self, arc: Arc) -> bool:
        return bool(self._describe(arc.link)["state"] != "failed")

    def forget_links(self) -> None:
        self._links.clear()

    def crossing(self, arc: Arc, packet: Packet) -> Crossing:
        if self.ignores_faults:
            return _HEALTHY
        if not (entry := self._links.get(arc)):
            entry = self._links[arc] = self._describe(arc.link)
        state = entry["state"]
        is_other_way = entry.get("direction") == "src_to_dst" and Port(**entry["src"]) != arc.src
        if state == "healthy":
            return Crossing("impairs", "keeps failing") if entry.get("flapping") else _HEALTHY
        if is_other_way:
            return Crossing("carries", "works this way, though not the other")
        if state == "failed":
            return Crossing("stops", f"has failed ({entry['reason']})")
        if state == "lossy" and "symptom" in entry:
            return self._partly(entry["symptom"], packet)
        self.has_met_unknown_link |= state == "unknown"
        return Crossing("may lose", f"is not known to work ({entry['reason']})")

    def _describe(self, link: Link) -> dict[str, Any]:
        if self.wiring.topology.link_at.get(link.src) != link:
            return {"state": "unwatched", "reason": "the topology lacks it"}
        return self._report.link(link)

    def _partly(self, symptom: dict[str, Any], packet: Packet) -> Crossing:
        """What a lossy link does to this packet. A TCP connection also sends full-sized ones."""
        words, kind = symptom["text"], symptom["kind"]
        if kind == "flow":
            return Crossing("may lose", words)
        is_connection = self._size is None and packet.transport == "tcp"
        if kind == "class":
            is_hit = packet.get("ip_dscp") in symptom["dscp"]
        elif kind == "size":
            is_hit = is_connection or (self._size or 0) > symptom["mtu"]
            words += ", so a connection opens and then hangs" * is_connection
        else:
            is_hit = is_connection or (self._size or 0) >= symptom.get("size", 0)
        return Crossing("loses" if is_hit and symptom.get("loss", 1) >= _MOST else "impairs", words)

    async def _read(self, dpid: int) -> Tables | str:
        name = self.switch_name(dpid)
        if not (switch := self.wiring.domain.get(dpid)):
            return self.wiring.who_has(dpid)
        silent = f"{name} does not answer"
        if switch.state == "silent" or not (
            size := await switch.ask([CountRules()], _COUNT_TIMEOUT)
        ):
            return silent
        counts = self._counts[dpid] = dict(size.rule_counts or {})
        if (count := sum(counts.values())) > MAX_RULES:
            return f"{name} has {count:,} rules, and ringdiag reads at most {MAX_RULES:,}"
        if count > self._rules_left:
            return (
                f"with {name}, the switches have over {MAX_RULES_IN_ALL:,} rules, too many to read"
            )
        self._rules_left -= count
        async with self._turns.long_listing() if count > _FEW_RULES else nullcontext():
            return await self._list(switch, name) or silent

    async def _list(self, switch: SwitchSession, name: str) -> Tables | str | None:
        if not (answer := await switch.ask(DUMPS, _DUMP_TIMEOUT)):
            return None
        tables = Tables()
        try:
            for _ in tables.read(answer.dumps):
                await self.pause()
        except Malformed:
            return f"{name} lists its rules in a form that cannot be read"
        if not (tables.has_listed_rules and tables.ports):
            return f"{name} does not list its rules" + "".join(f" ({e})" for e in answer.errors[:1])
        return tables
