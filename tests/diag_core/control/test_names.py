"""A switch's own name, which is that of its LOCAL port."""

import pytest

from diag_core.control.messages import PortInfo
from diag_core.control.names import Names
from diag_core.rules.model import LOCAL
from diag_core.topology import Switch, Topology


def called(*own):
    names = Names()
    for dpid, name in enumerate(own, 1):
        names.on_ports(dpid, {LOCAL: PortInfo(name, False)})
    return names


def shown(names):
    return [names.switch(dpid) for dpid in (1, 2, 3)]


def test_the_operator_and_the_topology_go_first():
    names = called("a", "b", "c")
    names.on_plan_changed(Topology.build([], [Switch(1, "Bergen"), Switch(2, "Molde")]))
    names.on_named({1: "Oslo"})
    assert shown(names) == ["Oslo", "Molde", "c"]
    names.on_named({})
    names.on_plan_changed(None)
    assert shown(names) == ["a", "b", "c"]


def test_a_name_that_two_switches_have_names_neither():
    names = called("br0", "br0", "core")
    assert shown(names) == [None, None, "core"]
    names.on_named({1: "core"})
    assert shown(names) == ["core", "br0", None]
    names.on_ports(3, {LOCAL: PortInfo("edge", False)})
    assert shown(names) == ["core", "br0", "edge"]


@pytest.mark.parametrize("name", ["", "LOCAL", "2", "0x2", "a\nb"])
def test_what_is_no_name_is_not_taken(name):
    assert called(name).switch(1) is None


def test_the_name_outlasts_the_connection():
    names = called("s1")
    names.on_ports(1, {})
    assert names.switch(1) == "s1"
