"""Silent loss: nftables drops packets as they leave an interface, and the carrier stays up."""

from __future__ import annotations

import ctypes
import time
from collections.abc import Iterable

from mininet_topos.testbed.sandbox import BedError, Sandbox

SCALE = 1_000_000


class Firewall:
    """Calls libnftables directly: starting `nft` would blur the moment of a cut."""

    def __init__(self, sandbox: Sandbox) -> None:
        self._sandbox = sandbox
        self._hooked: set[str] = set()
        self._library = ctypes.CDLL("libnftables.so.1")
        self._library.nft_ctx_new.restype = ctypes.c_void_p
        self._library.nft_ctx_get_error_buffer.restype = ctypes.c_char_p
        self._context = ctypes.c_void_p(sandbox.call(lambda: self._library.nft_ctx_new(0)))
        self._library.nft_ctx_buffer_error(self._context)

    def drop(self, interfaces: list[str], share: float) -> float:
        """Drop that share of what each interface sends, all from one moment, which is returned."""
        if new := set(interfaces) - self._hooked:
            hook = 'chain out {{ type filter hook egress device "{}" priority 0; }}'
            self._commit(f"table netdev {name} {{ {hook.format(name)}; }}" for name in new)
            self._hooked |= new
        chance = "" if share == 1 else f"numgen random mod {SCALE} < {round(share * SCALE)}"
        return self._commit(
            f"flush chain netdev {name} out; add rule netdev {name} out {chance} drop"
            for name in interfaces
        )

    def allow(self, interfaces: Iterable[str]) -> float:
        hooked = self._hooked.intersection(interfaces)
        return self._commit(f"flush chain netdev {name} out" for name in hooked)

    def forget(self, interfaces: Iterable[str]) -> None:
        """Unhook interfaces that are about to be deleted."""
        hooked = self._hooked.intersection(interfaces)
        self._commit(f"delete table netdev {name}" for name in hooked)
        self._hooked -= hooked

    def close(self) -> None:
        self._library.nft_ctx_free(self._context)

    def _commit(self, commands: Iterable[str]) -> float:
        """Return the time just before the change, so that no delay measured from it is too low."""
        script = "\n".join(commands).encode()

        def commit() -> float:
            moment = time.monotonic()
            if script and self._library.nft_run_cmd_from_buffer(self._context, script):
                error = self._library.nft_ctx_get_error_buffer(self._context).decode()
                raise BedError(f"nftables refused (a cut needs Linux 5.16 or later): {error}")
            return moment

        return self._sandbox.call(commit)
