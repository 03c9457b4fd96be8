"""Mock OpenFlow switches and a real controller on loopback: no root, no Open vSwitch."""

from mininet_topos.mock.controller import LocalController
from mininet_topos.mock.network import MockNetwork
from mininet_topos.mock.switch import MockSwitch, PacketIn

__all__ = ["LocalController", "MockNetwork", "MockSwitch", "PacketIn"]
