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


def point(dpid, port):
    return f"of:{dpid:016x}/{port}"


@pytest.mark.parametrize("more", [{}, {"devices": [], "hosts": []}])
def test_onos_ends_that_are_text(more):
    ends = [(point(16, "[eth7](10)"), point(2, 3)), ("02:00:00:00:00:01/-1", point(2, 4))]
    for order in (ends, ends[::-1]):
        assert links(read({"links": [{"src": a, "dst": b} for a, b in order], **more})) == [
            "2:3-16:10"
        ]


@pytest.mark.parametrize("wrap", [dict, lambda found: {"devices": {}, "links": found}])
def test_onos_network_configuration(wrap):
    found = {
        f"device:leaf-1/1-{point(2, 9)}": {},
        f"{point(16, 1)}-{point(2, '[eth-3](3)')}": {"basic": {"type": "DIRECT"}},
        f"{point(16, 1)}-{point(4, 1)}": {"basic": {"allowed": False}},
    }
    topology = read(wrap(found))
    assert links(topology) == ["2:3-16:1"]
    assert ["'device:leaf-1'" in topology.warnings[0], "not allowed" in topology.warnings[1]] == [
        True
    ] * 2
    assert "DEVICE/PORT-DEVICE/PORT" in refusal(wrap(found | {"nonsense": {}}))


def as_kytos(cables):
    return {"links": {str(c): kytos_entry(*c[:4]) | {"active": c[4]} for c in cables}}


def as_onos(cables):
    return [
        onos_entry(*arc) | {"state": "ACTIVE" if is_live else "INACTIVE"}
        for a, p, b, q, is_live in cables
        for arc in ((a, p, b, q), (b, q, a, p))
    ]


def at_onos_prompt(cables):
    return "".join(
        "src={src[device]}/{src[port]}, dst={dst[device]}/{dst[port]}, type=DIRECT, "
        "state={state}, expected=false\n".format(**entry)
        for entry in as_onos(cables)
    )


@pytest.mark.parametrize("write", [as_kytos, as_onos, at_onos_prompt])
def test_a_live_link_wins_its_ports_from_stale_ones(write):
    cables = [(1, 1, 2, 1, False), (1, 1, 3, 1, True), (2, 1, 4, 1, False)]
    cables += [(5, 1, 6, 1, False), (5, 1, 7, 1, False)]
    for order in (cables, cables[::-1]):
        topology = read(write(order))
        assert links(topology) == ["1:1-3:1", "2:1-4:1"]
        assert [each.removeprefix("net: the inactive link ") for each in topology.warnings] == [
            "1:1-2:1 is left out as stale: the live link 1:1-3:1 has its port 1:1",
            "5:1-6:1 is left out as stale: another inactive link has its port 5:1",
            "5:1-7:1 is left out as stale: another inactive link has its port 5:1",
        ]
    assert "used twice" in refusal(write([(1, 1, 2, 1, True), (1, 1, 3, 1, True)]))
