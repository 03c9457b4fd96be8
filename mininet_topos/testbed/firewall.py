"""Silent faults: nftables takes frames as they leave an interface, and the carrier stays up."""

from __future__ import annotations

import ctypes
import threading
import time
from collections.abc import Iterable, Iterator, Sequence

from diag_core.link_faults import (
    ClassLoss,
    Fault,
    FlowLoss,
    Loss,
    RandomLoss,
    Schedule,
    SizeLoss,
)
from mininet_topos.testbed.delay_line import DELAYED_MARK, DelayLine
from mininet_topos.testbed.sandbox import BedError, Sandbox

SCALE = 1_000_000
# Lost frames go to an interface that is down. A plain `drop` would be an error to the sender, and
# Open vSwitch would give up the rest of its batch.
SINK = "sink"

_LIBRARY = threading.Lock()  # libnftables has global state, and beds may run in several threads


class Firewall:
    """Calls libnftables directly: starting `nft` would blur the moment of a cut."""

    def __init__(self, sandbox: Sandbox) -> None:
        self._sandbox = sandbox
        self._hooked: set[str] = set()
        self._lines: dict[str, DelayLine] = {}
        sandbox.run("ip", "tuntap", "add", SINK, "mode", "tap")
        self._library = ctypes.CDLL("libnftables.so.1")
        self._library.nft_ctx_new.restype = ctypes.c_void_p
        self._library.nft_ctx_get_error_buffer.restype = ctypes.c_char_p
        with _LIBRARY:
            self._context = ctypes.c_void_p(sandbox.call(lambda: self._library.nft_ctx_new(0)))
            self._library.nft_ctx_buffer_error(self._context)

    def impair(self, interfaces: list[str], faults: Sequence[Fault]) -> float:
        """Give each interface these faults alone, all from one moment, which is returned."""
        Schedule(faults, 0)  # refuses two queues
        losses = [fault for fault in faults if isinstance(fault, Loss)]
        waits = len(losses) < len(faults)
        if new := set(interfaces) - self._hooked:
            hook = 'chain out {{ type filter hook egress device "{}" priority 0; }}'
            self._commit(f"table netdev {name} {{ {hook.format(name)}; }}" for name in new)
            self._hooked |= new
        commands = []
        for name in interfaces:
            rules = [f'{match} fwd to "{SINK}"' for loss in losses for match in _matches(loss)]
            if waits:
                if name not in self._lines:
                    self._lines[name] = DelayLine(self._sandbox, name)
                divert = f'fwd to "{self._lines[name].tap}"'
                rules = [f"meta mark {DELAYED_MARK} accept", *rules, divert]
            commands += [f"flush chain netdev {name} out"]
            commands += [f"add rule netdev {name} out {rule}" for rule in rules]
        return self._change(interfaces, faults, commands)

    def allow(self, interfaces: Iterable[str]) -> float:
        hooked = self._hooked.intersection(interfaces)
        return self._change(hooked, [], (f"flush chain netdev {name} out" for name in hooked))

    def forget(self, interfaces: Iterable[str]) -> None:
        """Unhook interfaces that are about to be deleted."""
        hooked = self._hooked.intersection(interfaces)
        self._commit(f"delete table netdev {name}" for name in hooked)
        self._hooked -= hooked
        for name in hooked.intersection(self._lines):
            self._lines.pop(name).close()

    def close(self) -> None:
        for line in self._lines.values():
            line.close()
        self._library.nft_ctx_free(self._context)

    def _change(
        self, interfaces: Iterable[str], faults: Sequence[Fault], commands: Iterable[str]
    ) -> float:
        before = time.monotonic()
        lines = [self._lines[name] for name in interfaces if name in self._lines]
        for line in lines:
            line.set(faults)
        moment = self._commit(commands)
        return before if lines else moment

    def _commit(self, commands: Iterable[str]) -> float:
        """Return the time just before the change, so that no delay measured from it is too low."""
        script = "\n".join(commands).encode()

        def commit() -> float:
            moment = time.monotonic()
            if script and self._library.nft_run_cmd_from_buffer(self._context, script):
                error = self._library.nft_ctx_get_error_buffer(self._context).decode()
                raise BedError(f"nftables refused (a cut needs Linux 5.16 or later): {error}")
            return moment

        with _LIBRARY:
            return self._sandbox.call(commit)


def _matches(loss: Loss) -> Iterator[str]:
    """The frames that are lost, in the words of nftables."""
    match loss:
        case RandomLoss(share):
            yield "" if share == 1 else f"numgen random mod {SCALE} < {round(share * SCALE)}"
        case SizeLoss(mtu):
            yield f"meta length > {mtu + 14}"
        case ClassLoss(dscp):
            yield f"ip dscp {dscp}"
        case FlowLoss(one_in, seed):
            addresses, chosen = "jhash ip saddr . ip daddr", f"mod {one_in} seed {seed} == 0"
            yield f"ip protocol {{ tcp, udp }} {addresses} . th sport . th dport {chosen}"
            yield f"ip protocol != {{ tcp, udp }} {addresses} {chosen}"
