"""Where a probe's header keeps what the rules need. A probe is a UDP datagram.

eth_dst    0e:52:44, then 24 bits of the plan's id
udp_dst    15 more bits of the plan's id
eth_src    0e, then 3 bits of stage and 37 of tag: the only field that rules set
ipv4_dst   in 10/8: the position to bounce at
ipv4_src   in 240/5, which no host has: the controller's id, and the position to loop back at
udp_src    the flow, which no rule matches

A control or source-routed probe names no position. Its id is in udp_src, and its flow in ipv4_src.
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
SOURCE_PREFIX = 240 << 24
FLOWS = 1 << 14
FIRST_FLOW_PORT = (1 << 16) - FLOWS  # the dynamic ports

_DST_PREFIX = 0x0E5244 << 24
_SRC_PREFIX = 0x0E << 40
_SOURCE_BITS = 27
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


def source(lane: Lane, position: int, positions: int, controller_id: int) -> tuple[int, bool]:
    """The address that makes one controller's probe loop back, and whether it holds the id.

    The id takes the bits that the plan's `positions` leave: all 16 of them, up to 1,023 positions.
    An id that does not fit goes in udp_src, and that controller's flows cannot vary.
    """
    shift = positions.bit_length() + 1
    fits = controller_id << shift < 1 << _SOURCE_BITS
    place = address(lane, position) - NOWHERE
    return SOURCE_PREFIX | (controller_id << shift if fits else 0) | place, fits
