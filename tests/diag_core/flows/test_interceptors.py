import pytest

from diag_core.flows.interceptors import find_interceptors
from diag_core.flows.tables import read_rules
from diag_core.plan import make_plan
from tests.diag_core.flows.dumps import rule
from tests.networks import paper

PLAN = make_plan(paper())
IP = {"eth_type": 0x800}


@pytest.mark.parametrize(
    ("match", "everywhere", "ports", "possible"),
    [
        ({}, True, [], False),
        (IP | {"ipv4_dst": ("10.0.0.0", "255.255.255.0")}, True, [], False),
        ({"in_port": 1}, False, [1], False),
        ({"in_port": 7}, False, [], False),
        (IP | {"ip_dscp": 46}, False, [], True),
        (IP | {"ipv4_dst": "10.0.0.4"}, False, [], True),
        (IP | {"ipv4_dst": "10.0.9.4"}, False, [], False),
        (IP | {"ipv4_src": ("10.0.0.0", "255.0.0.0")}, False, [], False),
        (IP | {"ip_proto": 17, "udp_dst": 53}, False, [], False),
        ({"eth_type": 0x88CC}, False, [], False),
    ],
)
def test_which_rules_take_probes(match, everywhere, ports, possible):
    found = find_interceptors(list(read_rules(rule(priority=65535, **match))), 1, [PLAN])
    assert (bool(found.everywhere), list(found.by_port), bool(found.possible)) == (
        everywhere,
        ports,
        possible,
    )
