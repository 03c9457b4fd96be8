import pytest

from tests.diag_core.formats.samples import (
    SAMPLES,
    floodlight_entry,
    kytos_entry,
    links,
    names,
    onos_entry,
    opendaylight_entry,
    read,
    refusal,
    ryu_entry,
)


def test_switches_are_named_after_their_interfaces():
    assert names(read(SAMPLES["ryu.json"])) == {1: "s1", 2: "s2", 10: "s10"}


def test_a_link_seen_one_way_is_kept_with_a_warning():
    topology = read([ryu_entry(16, 0x10000000, 1, 16)])
    assert links(topology) == [f"1:16-16:{0x10000000}"]
    assert "listed from one end only" in topology.warnings[0]


def test_directions_that_disagree_are_an_error():
    message = refusal([ryu_entry(1, 1, 2, 1), ryu_entry(2, 1, 3, 1)])
    assert message.startswith("[1]: port 1 of switch 2 is used twice")


def test_an_empty_answer_says_what_to_do():
    assert "--observe-links" in refusal([])


def test_onos_named_ports_other_devices_and_inactive_links():
    named, foreign = onos_entry(16, 1, 2, 1) | {"state": "INACTIVE"}, onos_entry(2, 5, 3, 5)
    named["src"]["port"] = "[eth7](10)"
    foreign["dst"]["device"] = "netconf:192.0.2.1:830"
    topology = read([named, onos_entry(2, 1, 16, 10), foreign])
    assert links(topology) == ["2:1-16:10"]
    assert topology.warnings == (
        "net: devices that are no OpenFlow switches are left out: 'netconf:192.0.2.1:830'",
    )


def test_indirect_links_are_cables_unless_they_share_a_port():
    arcs = [(1, 1, 2, 1), (2, 1, 1, 1), (1, 2, 3, 1), (1, 2, 4, 1)]
    topology = read({"links": [onos_entry(*arc, "INDIRECT") for arc in arcs]})
    assert links(topology) == ["1:1-2:1"]
    assert topology.warnings[1] == "net: indirect links that share a port are left out: 2"


def test_floodlight_says_which_links_it_saw_one_way():
    (warning,) = read([floodlight_entry(1, 1, 2, 1, "unidirectional")]).warnings
    assert "listed from one end only" in warning


@pytest.mark.parametrize(
    "wrap",
    [
        lambda found: {"topology": found},
        lambda found: {"network-topology:topology": found},
        lambda found: {"network-topology:network-topology": {"topology": found}},
    ],
)
def test_opendaylight_dpids_are_decimal_and_hosts_are_left_out(wrap):
    big, host = 10**15, opendaylight_entry(1, 1, 1, 1)
    host["source"] = {"source-node": "host:02:00:00:00:00:01", "source-tp": "host:02"}
    entries = [host, opendaylight_entry(1, 2, big, 3), opendaylight_entry(big, 3, 1, 2)]
    topology = read(wrap([{"topology-id": "ovsdb:1"}, {"topology-id": "flow:1", "link": entries}]))
    assert links(topology) == [f"1:2-{big}:3"]
    assert topology.warnings == (
        "net: links to hosts are left out: 1, to 'host:02:00:00:00:00:01'",
    )
    assert "lists no link" in refusal(wrap([{"topology-id": "flow:1"}]))


def test_the_whole_topology_of_kytos():
    link = kytos_entry(16, 2, 17, 3)
    link["endpoint_b"] = {"id": link["endpoint_b"]["id"]}
    assert links(read({"topology": {"switches": {}, "links": {"a": link}}})) == ["16:2-17:3"]
