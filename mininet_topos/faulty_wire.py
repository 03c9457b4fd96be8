"""What partial faults do to the frames on one arc between simulated or mock switches."""

from __future__ import annotations

from collections.abc import Sequence
from hashlib import sha256
from random import Random

from diag_core.link_faults import ClassLoss, Fault, FlowLoss, RandomLoss, Schedule, SizeLoss

_HEADER, _IPV4, _TCP_AND_UDP = 14, b"\x08\x00", (6, 17)


class FaultyWire:
    def __init__(self, faults: Sequence[Fault], random: Random, now: float) -> None:
        self._faults = faults
        self._random = random
        self._schedule = Schedule(faults, now)

    def arrival(self, frame: bytes, now: float) -> float | None:
        """When a frame that is sent now reaches the far end. None if it is lost."""
        if any(drops(fault, frame, self._random) for fault in self._faults):
            return None
        self._schedule.bursts(now)
        return self._schedule.arrival(len(frame), now)


def drops(fault: Fault, frame: bytes, random: Random) -> bool:
    packet = frame[_HEADER:]
    is_ipv4 = frame[12:_HEADER] == _IPV4 and len(packet) >= 20
    match fault:
        case RandomLoss(share):
            return random.random() < share
        case SizeLoss(mtu):
            return len(packet) > mtu
        case ClassLoss(dscp) if is_ipv4:
            return packet[1] >> 2 == dscp
        case FlowLoss(one_in, seed) if is_ipv4:
            ports = packet[4 * (packet[0] & 15) :][:4] if packet[9] in _TCP_AND_UDP else b""
            digest = sha256(seed.to_bytes(4, "big") + packet[12:20] + ports).digest()
            return int.from_bytes(digest, "big") % one_in == 0
    return False
