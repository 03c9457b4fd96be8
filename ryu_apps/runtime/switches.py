"""The open connections from switches."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from itertools import count
from typing import Any

from diag_core.control import messages
from ryu_apps.framework import ofproto
from ryu_apps.runtime.connection import Connection, address_of
from ryu_apps.runtime.datapath import Datapath
from ryu_apps.runtime.incoming import Malformed
from ryu_apps.runtime.sampling import Sampler
from ryu_apps.runtime.threads import LOG

_MAX_COMPLAINTS = 1000


class Switches:
    def __init__(
        self,
        feed: Callable[[messages.Input], None],
        is_private: bool,
        spent: defaultdict[str, float],
    ) -> None:
        self.feed = feed
        self.is_private = is_private
        self.sampler = Sampler()
        self.spent = spent
        self._numbers = count(1)
        self._by_number: dict[int, Connection] = {}
        self._mains: dict[int, Connection | None] = {}  # a cache for `main_of`
        self._complaints: set[str] = set()

    def get(self, number: int) -> Connection | None:
        return self._by_number.get(number)

    def main_of(self, dpid: int) -> Connection | None:
        """The newest, since a restarted switch may have left a dead connection behind."""
        if not self._mains.get(dpid):
            joined = (each for each in reversed(self._by_number.values()) if each.has_joined)
            self._mains[dpid] = next((each for each in joined if each.dpid == dpid), None)
        return self._mains[dpid]

    def on_connection(self, datapath: Datapath) -> None:
        connection = Connection(next(self._numbers), datapath, self)
        self._by_number[connection.number] = connection
        self._mains.clear()
        connection.open()

    def on_hello(self, hello: Any) -> None:
        elements = getattr(hello, "elements", None) or ()
        offered = {version for each in elements for version in each.versions}
        if ofproto.OFP_VERSION not in (offered or range(hello.version + 1)):
            names = ", ".join(f"1.{version - 1}" for version in sorted(offered or [hello.version]))
            host = _host(address_of(hello.datapath))
            reason = f"a switch at {host} speaks OpenFlow {names}, but ringdiag needs OpenFlow 1.3"
            self.feed(messages.Rejected(reason))

    def on_closed(self, connection: Connection, fault: Malformed | None) -> None:
        del self._by_number[connection.number]
        self._mains.clear()
        if not fault:
            return
        # A switch tries again and again, so say it once.
        who = f"switch {connection.dpid}" if connection.has_joined else "a peer"
        complaint = f"hung up on {who} at {_host(connection.address)}: {fault}"
        if complaint not in self._complaints and len(self._complaints) < _MAX_COMPLAINTS:
            self._complaints.add(complaint)
            LOG.warning("ringdiag: %s", complaint)


def _host(address: str) -> str:
    return address.rsplit(":", 1)[0]
