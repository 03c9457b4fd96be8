"""A private Mininet network on Open vSwitch, whose links can be cut and controllers killed."""

from mininet_topos.testbed.bed import Testbed
from mininet_topos.testbed.client import RestError
from mininet_topos.testbed.controller import Controller
from mininet_topos.testbed.sandbox import BedError, unavailable, wait_for

__all__ = ["BedError", "Controller", "RestError", "Testbed", "unavailable", "wait_for"]
