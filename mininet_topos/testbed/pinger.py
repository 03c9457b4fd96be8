"""Pings an address at a steady rate, until its input closes: `pinger.py ADDRESS SECONDS`.

It prints the `time.monotonic()` of each reply. At such short intervals, `ping` would keep a
processor busy, and slow down when replies stop.
"""

import select
import socket
import sys
import time

_REQUEST = bytes.fromhex("0800 f7fe 0001 0000")  # type 8, checksum, id 1, sequence number 0
_REPLY = bytes.fromhex("0000 fffe 0001 0000")


def main(address: str, interval: float) -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP) as raw:
        due = 0.0
        while True:
            if (now := time.monotonic()) >= due:
                due = now + interval
                raw.sendto(_REQUEST, (address, 0))
            ready = select.select([raw, sys.stdin], [], [], due - now)[0]
            if sys.stdin in ready:
                return
            if ready and raw.recv(1500).endswith(_REPLY):
                print(time.monotonic(), flush=True)


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
