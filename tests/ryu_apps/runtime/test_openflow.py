"""Our packing and reading, against the framework's own classes."""

import struct
from random import Random
from types import SimpleNamespace

import pytest

from benchmarks.codec import DATAPATH, flow_mod_by_framework, listing, sample_rules
from diag_core.control.messages import Entry
from diag_core.rules.model import ALL_OURS, CONTROLLER, Field, Kind
from ryu_apps.framework import ofproto, parser
from ryu_apps.runtime import openflow

RULES = sample_rules()
ANY = {"out_port": ofproto.OFPP_ANY, "out_group": ofproto.OFPG_ANY}
OURS = {"cookie": ALL_OURS.value, "cookie_mask": ALL_OURS.mask}


def serialized(message):
    message.set_xid(7)
    message.serialize()
    return bytes(message.buf)


def test_flow_mods_are_the_frameworks():
    assert {rule.kind for rule in RULES} == set(Kind) - {Kind.OLD_LOOPBACK, Kind.TRIAL}
    for rule in RULES:
        assert openflow.add_flow(rule).pack(7) == serialized(flow_mod_by_framework(rule)), rule


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (openflow.BARRIER, parser.OFPBarrierRequest(DATAPATH)),
        (openflow.ASK_ROLE, parser.OFPRoleRequest(DATAPATH, ofproto.OFPCR_ROLE_NOCHANGE, 0)),
        (openflow.list_flows(ALL_OURS), parser.OFPFlowStatsRequest(DATAPATH, table_id=0, **OURS)),
        (
            openflow.count_flows(ALL_OURS),
            parser.OFPAggregateStatsRequest(DATAPATH, 0, 0, match=parser.OFPMatch(), **ANY, **OURS),
        ),
        (
            openflow.delete_flows(ALL_OURS, Field("in_port", 5)),
            parser.OFPFlowMod(
                DATAPATH,
                command=ofproto.OFPFC_DELETE,
                priority=0,
                match=parser.OFPMatch(in_port=5),
                **ANY,
                **OURS,
            ),
        ),
        (
            openflow.packet_out(3, b"frame"),
            parser.OFPPacketOut(
                DATAPATH,
                ofproto.OFP_NO_BUFFER,
                CONTROLLER,
                [parser.OFPActionOutput(3, ofproto.OFPCML_NO_BUFFER)],
                b"frame",
            ),
        ),
        (
            openflow.packet_out(3, b"frame", in_port=2),
            parser.OFPPacketOut(
                DATAPATH,
                ofproto.OFP_NO_BUFFER,
                2,
                [parser.OFPActionOutput(3, ofproto.OFPCML_NO_BUFFER)],
                b"frame",
            ),
        ),
    ],
)
def test_other_messages_are_the_frameworks(ours, theirs):
    assert ours.pack(7) == serialized(theirs)


def test_a_listing_is_read_as_the_framework_reads_it():
    part = listing(RULES)
    flows, at = list(openflow.read_flows(part)), 8
    assert [flow.entry for flow in flows] == list(map(Entry.of_rule, RULES))
    for flow in flows:
        theirs = parser.OFPFlowStats.parser(part, at)
        at += theirs.length
        assert flow.entry[:3] == (theirs.cookie, theirs.priority, theirs.match.get("in_port"))
        assert flow.age == theirs.duration_sec + theirs.duration_nsec / 1e9 > 0


def test_a_damaged_listing_is_read_as_far_as_it_goes():
    part, rng = listing(RULES[:8]), Random(1)
    whole = [flow.entry for flow in openflow.read_flows(part)]
    for size in range(len(part)):
        entries = [flow.entry for flow in openflow.read_flows(part[:size])]
        assert entries == whole[: len(entries)] != whole
    for _ in range(2000):
        damaged = bytearray(part)
        damaged[rng.randrange(len(part))] = rng.choice([0, 1, 255])
        assert len(list(openflow.read_flows(bytes(damaged)))) <= len(part) // 52


def test_a_count_is_read():
    body = struct.pack(ofproto.OFP_AGGREGATE_STATS_REPLY_PACK_STR, 1, 2, 70_000)
    assert openflow.read_count(bytes(8) + body) == 70_000


def test_errors_are_named():
    refused = SimpleNamespace(type=ofproto.OFPET_BAD_MATCH, code=ofproto.OFPBMC_BAD_MASK)
    assert "OFPBMC_BAD_MASK" in openflow.describe_error(refused)
    assert "99" in openflow.describe_error(SimpleNamespace(type=99, code=99))
    vendors = SimpleNamespace(type=ofproto.OFPET_EXPERIMENTER)
    assert openflow.describe_error(vendors) == "a vendor's error"
