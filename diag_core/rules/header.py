"""Where a probe's header keeps what the rules need. A probe is a UDP datagram.

eth_dst    0e:52:44, then 24 bits of the plan's id
udp_dst    15 more bits of the plan's id
eth_src    0e, then 3 bits of stage and 37 of tag: the only field that rules set
ipv4_dst   in 10/8: the position to bounce at
ipv4_src   in 10/8: the position to loop back at
udp_src    the controller's id
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

from diag_core.ring import Lane
from diag_core.rules.model import Field

TAG_BITS = 37
ETH_TYPE_IPV4 = 0x0800
ETH_TYPE_LLDP = 0x88CC
IP_PROTO_UDP = 17
NOWHERE = 10 << 24  # the address of no position
MAX_POSITIONS = 2**23 - 1

_DST_PREFIX = 0x0E5244 << 24
_SRC_PREFIX = 0x0E << 40
STAGE_MASK = (1 << 48) - (1 << TAG_BITS)

PROBE_SHAPED = (
    Field("eth_dst", _DST_PREFIX, 0xFFFFFF << 24),
    Field("eth_src", _SRC_PREFIX, 0xFF << 40),
)


class Stage(IntEnum):
    FORWARD = 1
    REVERSE = 2
    ROUTED = 3
    CONTROL = 4
    SPENT = 5  # set by a loopback, so that a copy which another app floods goes nowhere
    DISCOVERY = 6


class Header(NamedTuple):
    eth_dst: int
    eth_src: int
    ipv4_src: int
    ipv4_dst: int
    udp_src: int
    udp_dst: int
    ttl: int
    vlans: tuple[int, ...] = ()  # outermost first


def eth_dst(plan_key: int) -> int:
    return _DST_PREFIX | plan_key


def eth_src(stage: Stage, tag: int = 0) -> int:
    return _SRC_PREFIX | stage << TAG_BITS | tag


def stage_of(lane: Lane) -> Stage:
    return Stage.REVERSE if lane.is_reverse else Stage.FORWARD


def address(lane: Lane, position: int) -> int:
    """The address of a position on one lane."""
    return NOWHERE | (lane.ring.offset + position % len(lane) + 1) << 1 | lane.is_reverse
