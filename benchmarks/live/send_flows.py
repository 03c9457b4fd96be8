"""`send_flows.py PAIRS FLOWS FRAMES`, on a host: UDP frames that take turns through the flows."""

import random
import socket
import struct
import sys
import time

_RATE, _BURST = 20_000, 20


def main(pairs: int, flows: int, count: int) -> None:
    draw = random.Random(0).randbytes
    addresses = [b"\x02" + draw(5) + b"\x02" + draw(5) for _ in range(pairs)]
    ip = b"\x08\x00" + struct.pack("!BxH4xBB2x", 0x45, 46, 64, socket.IPPROTO_UDP)
    # Random IPv4 addresses and ports, then the UDP length, no checksum and the payload.
    frames = [addresses[n % pairs] + ip + draw(12) + b"\0\x1a" + bytes(20) for n in range(flows)]
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
        raw.bind((next(name for _, name in socket.if_nameindex() if name != "lo"), 0))
        began = time.monotonic()
        for number in range(count):
            raw.send(frames[number % flows])
            if number % _BURST == 0:
                time.sleep(max(0.0, began + number / _RATE - time.monotonic()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
