"""Where the model must say that it cannot tell. The rest is compared with Open vSwitch itself."""

from contextlib import suppress
from random import Random

import pytest

from diag_core.flows.pipeline import Passage
from diag_core.flows.tables import Malformed
from diag_core.flows.text import rule_to_json
from diag_core.rules.model import ALL_OURS
from tests.diag_core.flows.dumps import goto, group, of, out, packet, parser, rule, select, switch

PUSH = parser.OFPActionPushVlan()
WRITE = parser.OFPInstructionActions(of.OFPIT_WRITE_ACTIONS, [out(2)])
CT = {"flags": 1, "zone_src": "", "zone_ofs_nbits": 0, "alg": 0}


@pytest.mark.parametrize(
    ("steps", "match", "words"),
    [
        ([out(of.OFPP_NORMAL)], {}, "NORMAL"),
        ([parser.NXActionCT(recirc_table=1, actions=[], **CT)], {}, "connection tracking"),
        ([parser.NXActionCT(recirc_table=255, actions=[parser.NXActionNAT(1)], **CT)], {}, "NAT"),
        ([parser.NXActionConjunction(0, 2, 7)], {}, "a conjunction"),
        ([parser.OFPActionPushMpls(), out(2)], {}, "MPLS"),
        ([PUSH, PUSH, out(2)], {}, "a second VLAN tag"),
        ([parser.OFPActionSetField(tunnel_id=5), out(2)], {}, "tun_id"),
        ([parser.OFPActionCopyTtlIn(), out(2)], {}, "copy_ttl_in"),
        ([parser.NXActionResubmitTable(table_id=0)], {}, "without end"),
        ([group(7)], {}, "group 7"),
        ([WRITE, goto(1)], {}, "the action set"),
        ([out(2)], {"tunnel_id": 5}, "tun_id"),
    ],
)
def test_what_cannot_be_followed_is_said_with_its_rule(steps, match, words):
    passage = Passage(switch(rule(*steps, priority=20, **match), rule(out(3))), 1, packet())
    assert words in passage.doubt and passage.met[-1].rule.priority == 20


def test_an_unreadable_match_counts_only_if_its_rule_could_change_the_outcome():
    harmless = [
        rule(priority=20, tunnel_id=5, eth_type=0x806),
        rule(priority=5, tunnel_id=5),
        rule(out(3), priority=30, tunnel_id=6),
        rule(priority=65000, cookie=ALL_OURS.value, tunnel_id=7),
    ]
    passage = Passage(switch(*harmless, rule(out(3))), 1, packet())
    assert (passage.doubt, [each.port for each in passage.outputs]) == ("", [3])


def test_an_address_that_was_not_given_is_not_taken_for_zero():
    tables = switch(rule(priority=20, eth_type=0x800, ipv4_src="10.0.0.7"), rule(out(3)))
    assert "nw_src, which the trace lacks" in Passage(tables, 1, packet("icmp")).doubt
    assert not Passage(tables, 1, packet("arp")).doubt
    copying = switch(rule(parser.NXActionRegMove("eth_src_nxm", "eth_dst_nxm", 48), out(3)))
    assert "copies dl_src" in Passage(copying, 1, packet("icmp")).doubt


def test_two_rules_of_one_priority_are_an_overlap_only_if_they_act_differently():
    first = rule(out(2), in_port=1)
    assert Passage(switch(first, rule(out(3), eth_type=0x800)), 1, packet()).is_overlap
    assert not Passage(switch(first, rule(out(2), eth_type=0x800)), 1, packet()).doubt


def test_a_damaged_reply_is_refused_or_followed_and_never_crashes():
    random = Random(1)
    steps = [parser.OFPActionSetField(ipv4_dst="10.0.0.9"), parser.OFPActionDecNwTtl(), group(1)]
    steps += [parser.NXActionRegLoad(31, "reg0", 1), parser.NXActionRegMove("reg0", "reg1", 8)]
    parts = [rule(*steps, WRITE, goto(1), eth_type=0x800), select(1, [out(2)], [PUSH, out(3)])]
    outcomes = set()
    for _ in range(3000):
        damaged = [bytearray(each) for each in parts]
        for part in random.choices(damaged, k=2):
            part[random.randrange(len(part))] = random.choice((0, 1, 255, random.randrange(256)))
        with suppress(Malformed):
            passage = Passage(switch(*map(bytes, damaged)), 1, packet())
            outcomes |= {rule_to_json(each.rule)["actions"] for each in passage.met}
    assert len(outcomes) > 100
