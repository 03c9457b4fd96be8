import pytest

from diag_core.errors import TopologyError
from diag_core.topology import Port, Switch, Topology
from mininet_topos.wiring import Wiring


def test_a_host_takes_the_port_after_the_last_link():
    topology = Topology.build([(Port(1, 7), Port(2, 1))], [Switch(3)])
    assert list(Wiring(topology, True).host_ports.values()) == [(1, 8), (2, 2), (3, 1)]
    assert list(Wiring(topology, [2]).host_ports) == [2]
    assert not Wiring(topology).host_ports


@pytest.mark.parametrize(
    ("end", "cause"), [(Port(0, 1), "dpid 0"), (Port(2, 65280), "no port 2:65280")]
)
def test_what_open_vswitch_cannot_be_is_refused(end, cause):
    with pytest.raises(TopologyError, match=cause):
        Wiring(Topology.build([(Port(1, 1), end)])).to_json()
