"""Follows a packet from switch to switch, and says how it ends.

A walk is a generator. It yields the dpids whose tables it needs next, and the caller puts those in
`Network.tables`. It also yields an empty list now and then, so that the caller can do other work.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator, Mapping
from functools import cached_property
from typing import Literal, NamedTuple, Protocol, TypeVar

from diag_core.flows.fields import FIELDS
from diag_core.flows.packet import Packet
from diag_core.flows.pipeline import Choices, Output, Passage
from diag_core.flows.tables import Rule, Tables
from diag_core.rules.model import CONTROLLER
from diag_core.topology import Arc, Port

T = TypeVar("T")
Steps = Generator[list[int], None, T]
Verdict = Literal[
    "reaches",
    "dropped",
    "no_rule",
    "loop",
    "wrong_port",
    "dead_link",
    "port_down",
    "host_silent",
    "controller",
    "inconclusive",
]

MAX_PATH = 200  # switches in a row
MAX_HOPS = 5000  # in the whole tree of a flood
_NEARBY = 1000  # switches whose distance from the target is worked out
_OUTPUTS_A_STEP = 16
_BUT_TTL = ~FIELDS["nw_ttl"].mask
# Of the copies of one packet, the first of these decides. A loop harms even if a copy arrives.
_PRECEDENCE = {"loop": 0, "reaches": 1, "inconclusive": 2, "controller": 3}


def is_fault(verdict: str) -> bool:
    return verdict not in ("reaches", "controller", "inconclusive")


class Crossing(NamedTuple):
    """What a link does to a packet. `words` complete "the link ..."."""

    effect: Literal["carries", "impairs", "may lose", "loses", "stops"]
    words: str


class Network(Protocol):
    @property
    def tables(self) -> Mapping[int, Tables | str]:
        """The switches that have been asked. Text says why one could not be read."""

    def peer(self, port: Port) -> Port | None: ...

    def neighbours(self, dpid: int) -> list[int]: ...

    def doubt_about(self, port: Port) -> str | None:
        """Why a port with no link may lead to switches all the same, as in "is on a hub"."""

    def crossing(self, arc: Arc, packet: Packet) -> Crossing: ...

    def switch_name(self, dpid: int) -> str: ...

    def port_name(self, port: Port) -> str: ...

    def link_name(self, arc: Arc) -> str: ...


class Ending(NamedTuple):
    verdict: Verdict
    words: str  # a clause, such as "s3 drops it"
    at: Port  # the port by which it came into its last switch, or left it
    packet: Packet  # as it was there
    rules: tuple[Rule, ...] = ()  # those that decided
    is_stray: bool = False  # a flood's copy for some other host
    table: int | None = None  # the table that has no rule of its own for it
    caveats: tuple[str, ...] = ()  # what else is wrong on the way


class Exit(NamedTuple):
    output: Output
    crossing: Crossing | None  # None if the port has no link
    onward: Hop | None


class Hop(NamedTuple):
    at: Port
    packet: Packet
    passage: Passage | None  # None if the switch was not read, or took nothing from that port
    exits: list[Exit]
    ending: Ending  # of all that follows from here

    def tree(self) -> Iterator[Hop]:
        """This hop and those after it, each once, in the order of the path."""
        seen, stack = set(), [self]
        while stack:
            if id(hop := stack.pop()) not in seen:
                seen.add(id(hop))
                yield hop
                stack += (each.onward for each in reversed(hop.exits) if each.onward)


class Walker:
    """Follows packets towards one port, or with no `target` to wherever they leave the network.

    It remembers each hop, so packets that come to be the same share the rest of their way.
    """

    def __init__(self, network: Network, target: Port | None) -> None:
        self.has_copied = False  # on some walk, an action has read one of the packet's headers
        self._network = network
        self._target = target
        self._hops: dict[tuple[Port, Packet], Hop] = {}
        self._path: dict[tuple[Port, int], None] = {}
        self._hops_left = self._outputs = 0

    @cached_property
    def distances(self) -> dict[int, int]:
        """How many links from the target the switches near it are."""
        order = [self._target.dpid] if self._target else []
        found = dict.fromkeys(order, 0)
        for dpid in order:
            for other in self._network.neighbours(dpid) if len(order) < _NEARBY else ():
                if other not in found:
                    found[other] = found[dpid] + 1
                    order.append(other)
        return found

    def likely_path(self, dpid: int) -> list[int]:
        """A shortest way to the target, whose switches are worth reading all at once."""
        path, distances = [dpid], self.distances
        while left := distances.get(path[-1]):
            path.append(
                min(self._network.neighbours(path[-1]), key=lambda d: distances.get(d, left))
            )
        return path

    def follow(self, at: Port, packet: Packet) -> Steps[Hop]:
        self._hops_left = MAX_HOPS
        if at.dpid not in self._network.tables:
            yield [at.dpid]
        return (yield from self._visit(at, packet))

    def _visit(self, at: Port, packet: Packet) -> Steps[Hop]:
        network = self._network
        tables = network.tables[at.dpid]
        if isinstance(tables, str):
            return Hop(at, packet, None, [], Ending("inconclusive", tables, at, packet))
        if (port := tables.ports.get(at.port)) and not (port.is_up and port.receives):
            words = f"{network.port_name(at)} is {'blocked' if port.is_up else 'down'}"
            return Hop(at, packet, None, [], Ending("port_down", words, at, packet))
        passage = Passage(tables, at.port, packet)
        self.has_copied |= passage.has_copied
        self._hops_left -= 1
        self._outputs += 1 + len(passage.outputs)
        if self._outputs > _OUTPUTS_A_STEP:
            self._outputs = 0
            yield []
        if passage.doubt or not passage.outputs:
            return Hop(at, packet, passage, [], self._stop(at, packet, passage))

        peers = [network.peer(Port(at.dpid, output.port)) for output in passage.outputs]
        if unread := [peer.dpid for peer in peers if peer and peer.dpid not in network.tables]:
            yield unread
        exits: list[Exit] = []
        endings: list[tuple[Choices, Ending]] = []
        handed_over: list[tuple[Choices, Ending]] = []  # decides only if nothing is forwarded
        self._path[at, packet.bits & _BUT_TTL] = None
        for output, peer in zip(passage.outputs, peers, strict=True):
            out, crossing, onward = Port(at.dpid, output.port), None, None
            is_idle = output.is_flood and not peer and self._target not in (None, out)
            if is_idle and endings and not (output.choices or network.doubt_about(out)):
                exits.append(Exit(output, None, None))  # it cannot change the outcome
                continue
            if not (ending := self._at_port(tables, out, output, peer)):
                assert peer
                arc = Arc(out, peer)
                crossing = network.crossing(arc, output.packet)
                if crossing.effect != "stops" and not (ending := self._turns_back(peer, output)):
                    if not (onward := self._hops.get((peer, output.packet))):
                        onward = yield from self._visit(peer, output.packet)
                        self._hops[peer, output.packet] = onward
                    ending = onward.ending
                if not ending or crossing.effect != "carries":
                    ending = self._over(arc, crossing, output.packet, ending)
            exits.append(Exit(output, crossing, onward))
            is_copy = output.port == CONTROLLER and not output.choices
            (handed_over if is_copy else endings).append((output.choices, ending))
        self._path.popitem()
        endings = endings or handed_over
        is_plain = len(endings) == 1 and not endings[0][0]
        ending = endings[0][1] if is_plain else self._combine(endings, 0, at, packet, passage)
        return Hop(at, packet, passage, exits, ending)

    def _stop(self, at: Port, packet: Packet, passage: Passage) -> Ending:
        """The end of a packet that does not leave its switch."""
        name = self._network.switch_name(at.dpid)
        rules = tuple(each.rule for each in passage.met)
        if passage.doubt:
            named = rules[-2:] if passage.is_overlap else rules[-1:]
            return Ending("inconclusive", f"{name} {passage.doubt}", at, packet, named)
        if passage.why_dropped:
            words = f"{name} drops it, because {passage.why_dropped}"
            return Ending("dropped", words, at, packet, rules[-1:])
        if passage.missed is not None:
            words = f"{name} has no rule for it in table {passage.missed}"
            return Ending("no_rule", words, at, packet, table=passage.missed)
        table = None if rules[-1].mask else rules[-1].table
        return Ending("dropped", f"{name} drops it", at, packet, rules[-1:], table=table)

    def _at_port(
        self, tables: Tables, out: Port, output: Output, peer: Port | None
    ) -> Ending | None:
        """How a copy ends at the port that it is sent to, unless it goes on over a link."""
        port, network, packet = tables.ports.get(out.port), self._network, output.packet
        is_open = port and port.is_up and port.forwards
        if is_open and out == self._target:
            return Ending("reaches", "", out, packet)
        if is_open and peer:
            return None
        is_wanted = self._target in (None, out)
        verdict: Verdict
        name, where = network.switch_name(out.dpid), network.port_name(out)
        if out.port == CONTROLLER:
            verdict, words = "controller", f"{name} hands it over, and the controller decides"
        elif not port:
            verdict = "port_down" if peer or out == self._target else "wrong_port"
            words = f"{name} sends it to port {out.port}, which it does not have"
        elif not is_open:
            verdict = "port_down" if is_wanted or peer else "wrong_port"
            words = f"{name} sends it to {where}, which is {'blocked' if port.is_up else 'down'}"
        elif doubt := network.doubt_about(out):
            verdict, words = "inconclusive", f"{name} sends it out of {where}, which {doubt}"
        elif is_wanted:
            return Ending("reaches", "", out, packet)
        else:
            verdict, words = "wrong_port", f"{name} sends it out of {where}"
        is_stray = output.is_flood and verdict == "wrong_port"
        words = f"{name} floods it, but no copy goes the right way" if is_stray else words
        table = output.rule.table if verdict == "controller" and not output.rule.mask else None
        return Ending(verdict, words, out, packet, (output.rule,), is_stray, table)

    def _turns_back(self, peer: Port, output: Output) -> Ending | None:
        """The end of a copy that has been at `peer` before, or that has gone too far."""
        if (state := (peer, output.packet.bits & _BUT_TTL)) in self._path:
            path = list(self._path)
            circle = [at.dpid for at, _ in path[path.index(state) :]]
            first = circle.index(min(circle))  # so that one loop always reads the same
            names = map(self._network.switch_name, [*circle[first:], *circle[: first + 1]])
            words = f"it goes round and round {' > '.join(names)}"
            return Ending("loop", words, peer, output.packet, (output.rule,))
        if len(self._path) >= MAX_PATH or self._hops_left <= 0:
            words = f"it passes over {MAX_PATH} switches in a row, or {MAX_HOPS:,} in all"
            return Ending("inconclusive", words, peer, output.packet)
        return None

    def _over(self, arc: Arc, crossing: Crossing, packet: Packet, onward: Ending | None) -> Ending:
        """Join what a link does with what the rules beyond it do. A sure fault goes first."""
        words = f"the link {self._network.link_name(arc)} {crossing.words}"
        if not onward or (crossing.effect == "loses" and not is_fault(onward.verdict)):
            return Ending("dead_link", words, arc.dst, packet)
        if crossing.effect == "may lose" and onward.verdict == "reaches":
            return Ending("inconclusive", f"the rules deliver it, but {words}", arc.dst, packet)
        return onward._replace(caveats=(words, *onward.caveats))

    def _combine(
        self,
        endings: list[tuple[Choices, Ending]],
        depth: int,
        at: Port,
        packet: Packet,
        passage: Passage,
    ) -> Ending:
        """One ending for all the copies. Of a select group's buckets, any may be the one taken."""
        copies = [ending for choices, ending in endings if len(choices) == depth]
        groups: dict[int, list[list[tuple[Choices, Ending]]]] = {}
        for choices, ending in (each for each in endings if len(each[0]) > depth):
            turn, bucket, count = choices[depth]
            groups.setdefault(turn, [[] for _ in range(count)])[bucket].append((choices, ending))
        for buckets in groups.values():
            ways = [self._combine(each, depth + 1, at, packet, passage) for each in buckets]
            copies.append(self._either(ways, at))
        if not copies:
            return self._stop(at, packet, passage)
        best = min(_PRECEDENCE.get(ending.verdict, 4) for ending in copies)
        tied = [ending for ending in copies if _PRECEDENCE.get(ending.verdict, 4) == best]
        return min(tied, key=self._how_far) if tied[1:] else tied[0]

    def _either(self, ways: list[Ending], at: Port) -> Ending:
        faults = [way for way in ways if is_fault(way.verdict)]
        if not faults or len(faults) == len(ways):
            return next((way for way in ways if way.verdict != "reaches"), ways[0])
        words = (
            f"{self._network.switch_name(at.dpid)} picks one of {len(ways)} ways for each flow, by "
            f"a hash that it does not tell, and on {len(faults)} of them {faults[0].words}"
        )
        return faults[0]._replace(verdict="inconclusive", words=words, table=None)

    def _how_far(self, ending: Ending) -> tuple[bool, int, bool]:
        """Of a flood's copies that all fail, the one that came nearest tells why."""
        distance = self.distances.get(ending.at.dpid, _NEARBY)
        return ending.is_stray, distance, ending.at != self._target
