"""One small network in every format: a triangle with one side doubled, on uneven ports."""

import json

import pytest

from diag_core.errors import TopologyError
from diag_core.formats import parse_topology

CABLES = [(1, 1, 2, 1), (1, 2, 2, 10), (1, 16, 10, 3), (2, 3, 10, 11)]
LINKS = ["1:1-2:1", "1:2-2:10", "1:16-10:3", "2:3-10:11"]
ARCS = CABLES + [(b, q, a, p) for a, p, b, q in CABLES]


def each(template, cables=CABLES):
    return "".join(template.format(a=a, p=p, b=b, q=q) for a, p, b, q in cables)


def entry(a, p, b, q):
    return {"src": {"dpid": a, "port": p}, "dst": {"dpid": b, "port": q}}


def ryu_entry(a, p, b, q):
    def end(dpid, port):
        return {
            "dpid": f"{dpid:016x}",
            "port_no": f"{port:08x}",
            "hw_addr": "02:00:00:00:00:01",
            "name": f"s{dpid}-eth{port}",
        }

    return {"src": end(a, p), "dst": end(b, q)}


def arcs_from(dpid):
    return [arc for arc in ARCS if arc[0] == dpid]


def onos_entry(a, p, b, q, kind="DIRECT"):
    src, dst = ({"port": str(n), "device": f"of:{d:016x}"} for d, n in ((a, p), (b, q)))
    return {"src": src, "dst": dst, "type": kind, "state": "ACTIVE"}


def colons(dpid):
    return dpid.to_bytes(8, "big").hex(":")


def floodlight_entry(a, p, b, q, direction="bidirectional"):
    ends = {"src-switch": colons(a), "src-port": p, "dst-switch": colons(b), "dst-port": q}
    return ends | {"type": "internal", "direction": direction}


def opendaylight_entry(a, p, b, q):
    return {
        "link-id": f"openflow:{a}:{p}",
        "source": {"source-node": f"openflow:{a}", "source-tp": f"openflow:{a}:{p}"},
        "destination": {"dest-node": f"openflow:{b}", "dest-tp": f"openflow:{b}:{q}"},
    }


def kytos_entry(a, p, b, q):
    def end(dpid, port):
        return {"id": f"{colons(dpid)}:{port}", "switch": colons(dpid), "port_number": port}

    return {"endpoint_a": end(a, p), "endpoint_b": end(b, q), "active": True}


SAMPLES = {
    "onos.json": json.dumps({"links": [onos_entry(*arc) for arc in ARCS]}),
    "onos.txt": "onos> links\n"
    + each("src=of:{a:016x}/{p}, dst=of:{b:016x}/{q}, type=DIRECT, state=ACTIVE\n", ARCS),
    "floodlight.json": json.dumps([floodlight_entry(*cable) for cable in CABLES]),
    "opendaylight.json": json.dumps(
        {"network-topology": {"topology": [{"link": [opendaylight_entry(*a) for a in ARCS]}]}}
    ),
    "kytos.json": json.dumps({"links": {f"id{c}": kytos_entry(*c) for c in CABLES}}),
    "node-link.json": json.dumps(
        {
            "nodes": [{"id": dpid} for dpid in (1, 2, 10)],
            "edges": [{"source": a, "target": b, "ports": [p, q]} for a, p, b, q in CABLES],
        }
    ),
    "ours.json": json.dumps({"links": [entry(*cable) for cable in CABLES]}, indent=1),
    "ours.yaml": "links:\n"
    + each("- src: {{dpid: {a}, port: {p}}}\n  dst:\n    dpid: {b:#x}\n    port: {q}\n"),
    "ryu.json": json.dumps([ryu_entry(*arc) for arc in ARCS]),
    "net.graphml": '<?xml version="1.0" encoding="utf-8"?>\n'
    '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    '<key id="d0" for="edge" attr.name="src_port" attr.type="int"/>\n'
    '<key id="d1" for="edge" attr.name="dst_port" attr.type="int"/>\n'
    '<graph edgedefault="undirected">\n<node id="s1"/>\n<node id="s2"/>\n<node id="s10"/>\n'
    + each(
        '<edge source="s{a}" target="s{b}">'
        '<data key="d0">{p}</data><data key="d1">{q}</data></edge>\n'
    )
    + "</graph>\n</graphml>\n",
    "net.gml": "graph [\n node [ id 1 ]\n node [ id 2 ]\n node [ id 10 ]\n"
    + each(" edge [ source {a} target {b} src_port {p} dst_port {q} ]\n")
    + "]\n",
    "links.csv": "src_dpid,src_port,dst_dpid,dst_port\n" + each("{a},{p},{b},{q}\n"),
    "plain.txt": each("{a} {p} {b} {q}\n"),
    "mininet-links.txt": each("s{a}-eth{p}<->s{b}-eth{q} (OK OK) \n"),
    "mininet-net.txt": "".join(
        f"s{dpid} lo: " + each(" s{a}-eth{p}:s{b}-eth{q}", arcs_from(dpid)) + "\n"
        for dpid in (1, 2, 10)
    )
    + "c0\n",
    "faucet.yaml": "dps:\n"
    + "".join(
        f"  sw{dpid}:\n    dp_id: {dpid:#x}\n    interfaces:\n"
        + each("      {p}:\n        stack: {{dp: sw{b}, port: {q}}}\n", arcs_from(dpid))
        for dpid in (1, 2, 10)
    ),
}


def read(content, name="net"):
    if isinstance(content, dict | list):
        content = json.dumps(content)
    return parse_topology(content.encode() if isinstance(content, str) else content, name)


def links(topology):
    return [str(link) for link in topology.links]


def names(topology):
    return {switch.dpid: switch.name for switch in topology.switches}


def refusal(content, name="net"):
    with pytest.raises(TopologyError) as caught:
        read(content, name)
    message = str(caught.value)
    assert message.startswith(f"{name}: ")
    return message.removeprefix(f"{name}: ")
