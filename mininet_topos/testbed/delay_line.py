"""Delay and queueing for one interface, by a process in the bed.

The firewall diverts the interface's frames to a tap, and the process sends each on when it is due.
`tc` would not do: not every kernel has netem, and frames waiting in a qdisc fill the one socket
through which Open vSwitch sends on all ports, so that sound links would lose frames too.
"""

from __future__ import annotations

import fcntl
import os
import pickle
import select
import socket
import struct
import subprocess
import sys
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from time import monotonic

from diag_core.link_faults import FULL_FRAME, Fault, Schedule
from mininet_topos.testbed.sandbox import BedError, Sandbox

DELAYED_MARK = 1  # on frames that have waited, so that the firewall lets them pass

_TUNSETIFF, _TAP_WITHOUT_HEADER = 0x400454CA, 0x1002
# Between two made-up addresses, with the EtherType that IEEE 802 keeps for experiments.
_OTHER_TRAFFIC = bytes.fromhex("02ffffffff02 02ffffffff01 88b5").ljust(FULL_FRAME, b"\0")


class DelayLine:
    """The owner's handle on the process. It outlives a repair, to send what it still holds."""

    def __init__(self, sandbox: Sandbox, interface: str) -> None:
        self.tap = f"d{interface[1:]}"
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            command = [sys.executable, "-c", f"import {__name__} as line; line.serve()"]
            self._process = sandbox.spawn([*command, interface, self.tap], stdin=theirs.fileno())
        self.set([])

    def set(self, faults: Sequence[Fault]) -> None:
        with suppress(ConnectionError):
            self._socket.send(pickle.dumps(faults))
            if self._socket.recv(1):
                return
        raise BedError(f"the process that delays frames on {self.tap} has stopped")

    def close(self) -> None:
        self._socket.close()
        self._process.wait()


def serve() -> None:
    """Take faults from the owner on standard input, until that closes."""
    interface, tap_name = sys.argv[1:]
    owner, tap = socket.socket(fileno=0), os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(tap, _TUNSETIFF, struct.pack("16sH22x", tap_name.encode(), _TAP_WITHOUT_HEADER))
    subprocess.run(["ip", "link", "set", tap_name, "mtu", "65521", "up"], check=True)
    wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    wire.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, DELAYED_MARK)
    schedule = Schedule([], monotonic())
    held: deque[tuple[float, bytes]] = deque()
    while True:
        due = min(schedule.next_burst, held[0][0] if held else monotonic() + 60)
        ready = select.select([0, tap], [], [], max(0, due - monotonic()))[0]
        now = monotonic()
        held.extend((at, _OTHER_TRAFFIC) for at in schedule.bursts(now))
        if tap in ready:
            frame = os.read(tap, 65536)
            if (at := schedule.arrival(len(frame), now)) is not None:
                held.append((at, frame))
        if 0 in ready:
            if not (message := owner.recv(65536)):
                return
            schedule = Schedule(pickle.loads(message), now)
            owner.send(b"k")
        while held and held[0][0] <= now:
            with suppress(OSError):  # the carrier may be down
                wire.sendto(held.popleft()[1], (interface, 0))
