"""The hosts that have been heard from, and an event when the port of one goes down."""

from __future__ import annotations

from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Any

from diag_core.control.context import Context
from diag_core.control.events import EventLog
from diag_core.control.tracing.wiring import Wiring
from diag_core.discovery.host_frames import Sender
from diag_core.flows.fields import show
from diag_core.flows.packet import Address
from diag_core.topology import Port

MAX_HOSTS = 10_000
MAX_HOSTS_A_PORT = 256  # so a flood of made-up addresses pushes out no other port's hosts
_MAX_ADDRESSES = 8  # of one host
_FORGET = 86_400.0  # seconds of silence
_SHOWN = 3  # hosts that an event's reason names


@dataclass(eq=False)
class Host:
    mac: int
    port: Port
    heard_at: float  # by the monotonic clock
    vlan: int | None = None  # the tag last seen on its frames; a rule may have added that
    # Oldest first, each with whether the host has claimed it or only sent packets from it.
    addresses: dict[Address, bool] = field(default_factory=dict)
    has_answered: bool = False

    @property
    def label(self) -> str:
        return str(self.address(4) or self.address(6) or show(self.mac, "mac"))

    def address(self, version: int, is_link_local: bool = False) -> Address | None:
        fitting = (each for each in reversed(self.addresses) if each.version == version)
        return min(fitting, key=lambda each: each.is_link_local != is_link_local, default=None)


class Hosts:
    def __init__(self, context: Context, wiring: Wiring, events: EventLog) -> None:
        self._context = context
        self._wiring = wiring
        self._events = events
        # These two have the longest silent first.
        self._by_mac: OrderedDict[int, Host] = OrderedDict()
        self._by_port: dict[Port, OrderedDict[int, Host]] = {}
        self._by_address: dict[Address, Host] = {}
        self._down: set[Port] = set()

    def all(self) -> list[Host]:
        return [host for port in sorted(self._by_port) for host in self.at(port)]

    def ports(self) -> list[Port]:
        return sorted(self._by_port)

    def at(self, port: Port) -> list[Host]:
        """A port that turns out to have a link has no hosts: what came in there was passing."""
        is_edge, since = self._wiring.is_edge(port), self._context.now() - _FORGET
        for host in list(self._by_port.get(port, {}).values()):
            if not is_edge or host.heard_at < since:
                self._forget(host)
        return sorted(self._by_port.get(port, {}).values(), key=lambda host: host.mac)

    def get(self, key: int | Address) -> Host | None:
        """By its MAC address or an IP address."""
        host = self._by_mac.get(key) if isinstance(key, int) else self._by_address.get(key)
        return host if host and host in self.at(host.port) else None

    def learn(self, port: Port, sender: Sender) -> Host | None:
        """The cost does not grow with the number of hosts."""
        if not self._wiring.is_edge(port):
            return None
        host = self._by_mac.get(sender.mac)
        if not host or host.port != port:
            if not self._make_room(port, sender.is_answer):
                return None
            host = self._place(sender.mac, port)
        host.heard_at = self._context.now()
        host.has_answered |= sender.is_answer
        host.vlan = host.vlan if sender.is_answer else sender.vlan
        self._by_mac.move_to_end(host.mac)
        self._by_port[port].move_to_end(host.mac)
        # A router sends other hosts' packets, so a mere source address only fills a gap.
        if (address := sender.address) and not host.addresses.get(address):
            is_gap = address not in self._by_address and not host.address(address.version)
            if sender.is_claimed or is_gap:
                self._give(host, address, sender.is_claimed)
        return host

    def describe(self, host: Host) -> dict[str, Any]:
        wiring = self._wiring
        return {
            "mac": show(host.mac, "mac"),
            "addresses": [str(each) for each in sorted(host.addresses, key=_in_order)],
            **host.port.to_json(),
            "name": wiring.switch_name(host.port.dpid),
            **({"port_name": name} if (name := wiring.own_name(host.port)) else {}),
            "port_up": host.port not in self._down,
            "last_seen": self._context.time() - (self._context.now() - host.heard_at),
        }

    def on_switch_changed(self, dpid: int) -> None:
        """Its ports may have changed while it was away."""
        switch = self._wiring.domain.get(dpid)
        for number in switch.ports if switch else ():
            self.on_port_updated(Port(dpid, number))

    def on_port_updated(self, port: Port) -> None:
        if port not in self._by_port or not (hosts := self.at(port)):
            return
        why = self._wiring.why_closed(port)
        if bool(why) == (port in self._down):
            return
        self._down ^= {port}
        labels = [host.label for host in hosts]
        more = f" and {len(labels) - _SHOWN} more" if labels[_SHOWN:] else ""
        change = why or f"{self._wiring.port_name(port)} is up again"
        self._events.add(
            "host_port_down" if why else "host_port_up",
            f"{change}; it leads to {', '.join(labels[:_SHOWN])}{more}",
            None,
            **port.to_json(),
            hosts=labels[: 4 * _SHOWN],
        )

    def _make_room(self, port: Port, is_answer: bool) -> bool:
        """Drop the longest silent host. One that has answered us yields only to another such."""
        here = self._by_port.get(port, OrderedDict())
        for hosts, most in ((here, MAX_HOSTS_A_PORT), (self._by_mac, MAX_HOSTS)):
            if len(hosts) >= most:
                oldest = next(iter(hosts.values()))
                if oldest.has_answered and not is_answer:
                    hosts.move_to_end(oldest.mac)
                    return False
                self._forget(oldest)
        return True

    def _place(self, mac: int, port: Port) -> Host:
        if host := self._by_mac.get(mac):
            self._leave_port(host)
            host.port = port
        else:
            host = self._by_mac[mac] = Host(mac, port, self._context.now())
        self._by_port.setdefault(port, OrderedDict())[mac] = host
        return host

    def _give(self, host: Host, address: Address, is_claimed: bool) -> None:
        if owner := self._by_address.get(address):
            del owner.addresses[address]
        for other, was_claimed in list(host.addresses.items()):
            is_superseded = not was_claimed and other.version == address.version
            if is_superseded or len(host.addresses) == _MAX_ADDRESSES:
                del host.addresses[other], self._by_address[other]
        host.addresses[address] = is_claimed
        self._by_address[address] = host

    def _forget(self, host: Host) -> None:
        self._leave_port(host)
        del self._by_mac[host.mac]
        for address in host.addresses:
            del self._by_address[address]

    def _leave_port(self, host: Host) -> None:
        del self._by_port[host.port][host.mac]
        if not self._by_port[host.port]:
            del self._by_port[host.port]
            self._down.discard(host.port)


def _in_order(address: Address) -> tuple[int, int]:
    return address.version, int(address)
