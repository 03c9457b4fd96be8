"""What an operator can ask about hosts and their traffic."""

from __future__ import annotations

from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager

from diag_core.control.context import Busy, Context
from diag_core.control.events import EventLog
from diag_core.control.link_report import LinkReport
from diag_core.control.scheduler import Lock
from diag_core.control.tracing import pairs
from diag_core.control.tracing.answers import Json
from diag_core.control.tracing.ends import End, Ends
from diag_core.control.tracing.finder import Finder
from diag_core.control.tracing.hosts import Host, Hosts
from diag_core.control.tracing.survey import Survey, Turns
from diag_core.control.tracing.trace import Trace
from diag_core.control.tracing.wiring import Wiring
from diag_core.errors import InputError
from diag_core.flows.packet import Address
from diag_core.topology import Link

MAX_REQUESTS = 16  # under way at once
MAX_PAIRED_HOSTS = 500
_MAX_TEXT = 1000  # characters
_SIZES = range(28, 65536)  # of an IP packet, in bytes
_HOSTS_AT_ONCE = 100


class Tracer:
    """`search_links` brings the links' states up to date, which the monitor does if it is on."""

    def __init__(
        self,
        context: Context,
        wiring: Wiring,
        events: EventLog,
        report: LinkReport,
        search_links: Callable[[], Awaitable[object]],
        is_searching: Callable[[], bool],
        is_monitored: bool,
    ) -> None:
        self.hosts = Hosts(context, wiring, events)
        self.finder = Finder(context, wiring, self.hosts)
        self._context = context
        self._wiring = wiring
        self._report = report
        self._search_links = search_links
        self._is_monitored = is_monitored
        self._turns = Turns(context, is_searching)
        self._all_pairs = Lock(context)  # each such request holds every switch's rules
        self._requests = 0

    async def list_hosts(self) -> list[Json]:
        survey = self._survey()
        return [self.hosts.describe(host) async for host in self._each_host(survey)]

    async def trace(self, source: object, target: object, packet: object, size: object) -> Json:
        if source is None:
            raise InputError('the request must say where to start, as in {"from": "10.0.0.1"}')
        if size is not None and not (type(size) is int and size in _SIZES):
            raise InputError(f"size is a number of bytes from {_SIZES[0]} to {_SIZES[-1]}")
        to = None if target in (None, "") else _text("to", target)
        with self._counted():
            survey = self._survey(size)
            trace = Trace(self._context, survey, self._ends())
            await trace.prepare(_text("from", source), to, _text("packet", packet or ""))
            return await self._with_fresh_links(survey, trace.answer)

    async def check(self) -> Json:
        with self._counted():
            async with self._all_pairs:
                survey, judge = self._survey(), self._ends()
                ends = await self._ask_all(survey, judge)
                answer = await self._with_fresh_links(
                    survey, lambda: pairs.check(survey, judge, ends)
                )
        return answer | {"hosts": len({end.host for end in ends})}

    async def impact(self, link: Link) -> Json:
        with self._counted():
            async with self._all_pairs:
                survey = self._survey()
                ends = await self._ask_all(survey, self._ends())
                answer = await pairs.impact(survey, link, ends)
                apart = await self._cut_off(survey, link)
        about = {"link": self._report.link(link), "hosts": len({end.host for end in ends})}
        return about | answer | {"splits": bool(apart), "cut_off": apart}

    async def _with_fresh_links(self, survey: Survey, work: Callable[[], Awaitable[Json]]) -> Json:
        """A link that nothing has tried lately is tried now, so that it need not be doubted."""
        if self._is_monitored or not self._wiring.topology.links:
            answer = await work()
            if not survey.has_met_unknown_link:
                return answer
        await self._search_links()
        survey.forget_links()
        return await work()

    async def _ask_all(self, survey: Survey, ends: Ends) -> list[End]:
        hosts = [host async for host in self._each_host(survey) if host.addresses]
        if len(hosts) > MAX_PAIRED_HOSTS:
            raise InputError(
                f"{len(hosts):,} hosts are known, and ringdiag tries the pairs of at most "
                f"{MAX_PAIRED_HOSTS}; `ringdiag trace` tries any one pair"
            )
        wanted: list[tuple[Host, Address]] = [
            (host, address) for host in hosts for v in (4, 6) if (address := host.address(v))
        ]
        found: list[End] = []
        for first in range(0, len(wanted), _HOSTS_AT_ONCE):
            asked = []
            for host, address in wanted[first : first + _HOSTS_AT_ONCE]:
                asked.append(self._context.spawn(ends.ask(host, address)))
                await survey.pause()
            found += [await each for each in asked]
        return found

    async def _each_host(self, survey: Survey) -> AsyncIterator[Host]:
        for port in self.hosts.ports():
            for host in self.hosts.at(port):
                yield host
                await survey.pause()

    async def _cut_off(self, survey: Survey, link: Link) -> list[int]:
        """The smaller side, if no other links that have not failed join the link's two ends."""
        sides = []
        for start, other in (link, link[::-1]):
            order, seen = [start.dpid], {start.dpid}
            for dpid in order:
                for arc in self._wiring.topology.arcs_from.get(dpid, ()):
                    if arc.dst.dpid not in seen and arc.link != link and survey.is_usable(arc):
                        seen.add(arc.dst.dpid)
                        order.append(arc.dst.dpid)
                if other.dpid in seen:
                    return []
                await survey.pause()
            sides.append(order)
        return sorted(sides[len(sides[1]) < len(sides[0])])

    def _survey(self, size: int | None = None) -> Survey:
        return Survey(self._context, self._turns, self._wiring, self._report, size)

    def _ends(self) -> Ends:
        return Ends(self._wiring, self.hosts, self.finder)

    @contextmanager
    def _counted(self) -> Iterator[None]:
        if self._requests >= MAX_REQUESTS:
            raise Busy(f"{MAX_REQUESTS} traces are already under way")
        self._requests += 1
        try:
            yield
        finally:
            self._requests -= 1


def _text(name: str, value: object) -> str:
    if not isinstance(value, str) or len(value) > _MAX_TEXT:
        raise InputError(f"{name} is text of at most {_MAX_TEXT:,} characters")
    return value
