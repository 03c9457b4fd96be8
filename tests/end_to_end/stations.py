"""Hosts that are bare packet sockets, so that a test chooses and counts every frame."""

import select
import socket
import time
from collections import Counter
from itertools import count

BROADCAST, GROUP = b"\xff" * 6, bytes.fromhex("01005e000107")
_TYPE = 0x88B6  # for local experiments
_NUMBERS = count(1)


def new_mac():
    return b"\x06\x00" + next(_NUMBERS).to_bytes(4, "big")


def frame(src, dst):
    """One that differs from every other."""
    return dst + src + _TYPE.to_bytes(2, "big") + next(_NUMBERS).to_bytes(46, "big")


class Station:
    """A cable from a new port of a bridge. Any host may speak on it."""

    def __init__(self, bed, bridge, port):
        self.bed, self.mac, self.heard = bed, new_mac(), Counter()
        self.outlet, inner = (f"{side}{self.mac[3:].hex()}" for side in "oi")
        commands = [f"add {inner} up type veth peer name {self.outlet}", f"set {self.outlet} up"]
        bed.run("ip", "-batch", "-", text="".join(f"link {each}\n" for each in commands))
        self.plug(bridge, port)

        def open_socket():
            opened = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
            opened.bind((inner, _TYPE))
            return opened

        self.socket = bed._sandbox.call(open_socket)

    def plug(self, bridge, port):
        self.unplug()
        setting = ["--", "set", "Interface", self.outlet, f"ofport_request={port}"]
        self.bed.run("ovs-vsctl", "add-port", bridge, self.outlet, *setting)

    def unplug(self):
        self.bed.run("ovs-vsctl", "--if-exists", "del-port", self.outlet)

    def send(self, dst, src=None):
        self.socket.send(sent := frame(src or self.mac, dst))
        return sent

    def copies(self, sent, wait=0):
        """How often the frame has arrived here. It waits that long for the first."""
        end = time.monotonic() + wait
        while True:
            left = 0 if self.heard[sent] else max(0, end - time.monotonic())
            if not select.select([self.socket], [], [], left)[0]:
                return self.heard[sent]
            self.heard[self.socket.recv(2048)] += 1
