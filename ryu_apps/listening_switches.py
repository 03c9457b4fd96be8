"""Switches that wait for us to connect, as with `ptcp:` and `--ofp-switch-address-list`."""

from __future__ import annotations

from typing import Any

from diag_core.errors import InputError
from ryu_apps.framework import CONF, handler, module, ofp_event

_MISS_SEND_LEN = 128  # bytes: OpenFlow's default


def prepare() -> None:
    """Check their addresses, and add two steps to the handshake. Call it before apps are made."""
    for address in CONF.ofp_switch_address_list:
        try:
            is_valid = 0 < module("controller.controller")._split_addr(address)[1] < 65536
        except ValueError:
            is_valid = False
        if not is_valid:
            raise InputError(
                "--ofp-switch-address-list takes IP addresses with ports, "
                f"as in 192.0.2.1:6653,[::1]:6653, not {address!r}"
            )
    handshake = module("controller.ofp_handler").OFPHandler
    for event, step in (
        (ofp_event.EventOFPSwitchFeatures, _ask_config),
        (ofp_event.EventOFPGetConfigReply, _enable_packet_ins),
    ):
        states = [handler.CONFIG_DISPATCHER, handler.MAIN_DISPATCHER]
        setattr(handshake, step.__name__, handler.set_ev_handler(event, states)(step))


def _ask_config(_: Any, event: Any) -> None:
    datapath = event.msg.datapath
    datapath.send_msg(datapath.ofproto_parser.OFPGetConfigRequest(datapath))


def _enable_packet_ins(_: Any, event: Any) -> None:
    """Open vSwitch sends such a connection no packet-in until it is given a `miss_send_len`.

    The flags go back as they came, since they hold for the whole switch.
    """
    datapath, config = event.msg.datapath, event.msg
    if not config.miss_send_len:
        datapath.send_msg(
            datapath.ofproto_parser.OFPSetConfig(datapath, config.flags, _MISS_SEND_LEN)
        )
