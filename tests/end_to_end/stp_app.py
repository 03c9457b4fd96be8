"""Ryu's `simple_switch_stp_13`, with timers that settle in 4 s and not in 30."""

from ryu.app import simple_switch_stp_13


class QuickStp(simple_switch_stp_13.SimpleSwitch13):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        timers = {"hello_time": 1, "fwd_delay": 2}
        self.stp.set_config({n: {"bridge": {"priority": n << 12, **timers}} for n in range(1, 5)})
