"""Makes one kind of load until its standard input closes, then prints what it did as JSON.

load_source.py frames HEX SIZE BITS_A_SECOND     on a host of the bed
load_source.py pollers PORT COUNT                beside the controller
load_source.py half-sent PORT COUNT
"""

from __future__ import annotations

import asyncio
import json
import select
import socket
import sys
import time
from collections import Counter
from contextlib import suppress

_LOOPBACK = "127.0.0.1"
_REQUEST = b"GET /diag/status HTTP/1.1\r\nHost: 127.0.0.1\r\nConnection: close\r\n"
_LONGEST = 600.0  # seconds, should nobody stop it


def frames(head: bytes, size: int, bits_a_second: float) -> Counter[str]:
    """Each frame is `head`, a number of its own, and padding."""
    (interface,) = (name for _, name in socket.if_nameindex() if "-eth" in name)
    sent, began = 0, time.monotonic()
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as port:
        port.bind((interface, 0))
        while not _is_over(0.002) and (elapsed := time.monotonic() - began) < _LONGEST:
            while sent < elapsed * bits_a_second / (8 * size):
                sent += 1
                with suppress(OSError):  # the switch's queue is full
                    port.send((head + sent.to_bytes(8, "big")).ljust(size, b"\0"))
    return Counter(frames=sent)


async def clients(port: int, count: int, finishes: bool) -> Counter[str]:
    """Each asks again as soon as it has an answer, or has lost its connection."""
    outcomes: Counter[str] = Counter()

    async def ask() -> None:
        while True:
            answer = b""
            with suppress(OSError):
                reader, writer = await asyncio.open_connection(_LOOPBACK, port)
                try:
                    writer.write(_REQUEST + b"\r\n" * finishes)
                    answer = await reader.read()
                finally:
                    writer.close()
            outcomes[answer[9:12].decode() or "closed"] += 1
            await asyncio.sleep(0 if answer else 0.1)

    askers = [asyncio.create_task(ask()) for _ in range(count)]
    await asyncio.to_thread(_is_over, _LONGEST)
    for asker in askers:
        asker.cancel()
    return outcomes


def _is_over(wait: float) -> bool:
    return bool(select.select([sys.stdin], [], [], wait)[0])


def main(kind: str, *words: str) -> None:
    if kind == "frames":
        done = frames(bytes.fromhex(words[0]), int(words[1]), float(words[2]))
    else:
        done = asyncio.run(clients(int(words[0]), int(words[1]), kind == "pollers"))
    print(json.dumps(done))


if __name__ == "__main__":
    main(*sys.argv[1:])
