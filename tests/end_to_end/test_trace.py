"""Why one host cannot reach another, on Open vSwitch. Real pings say whether it can."""

import os
import re
from pathlib import Path

import pytest
from selenium.webdriver import Keys

from diag_cli.main import main
from diag_core.flows.tables import MAX_RULES
from diag_core.link_faults import SizeLoss
from diag_core.topology import Port
from mininet_topos.testbed import Testbed, wait_for
from mininet_topos.testbed.client import RestError
from tests.end_to_end.checks import (
    ask,
    await_failed,
    await_healthy,
    between,
    blamed,
    events,
    in_state,
    links,
    start_all,
    start_peers,
    status,
)
from tests.networks import network as topology_of
from tests.ryu_apps.rest.browser import chromium

pytestmark = pytest.mark.ovs

FAUCET = Path(__file__).parents[2] / ".venv-faucet/bin/osken-manager"
H1, H2, H4 = "10.0.0.1", "10.0.0.2", "10.0.0.4"
LINE = [(1, 2), (2, 3), (3, 4)]
THEIRS = "0/0xffff000000000000"  # the cookies of the users' flows


def trace(controller, source=H1, target=H4, packet=None, **more):
    body = {"from": source, "to": target, "packet": packet, **more}
    answer = ask(controller, "POST", "/diag/trace", body)
    print(answer["reason"])
    return answer


def path(way):
    return [hop["dpid"] for hop in way["hops"]]


def port_to(bed, dpid, other):
    """The port of a switch that leads to a neighbour, or with its own dpid to its host."""
    if dpid == other:
        return bed.wiring.host_ports[dpid].port
    return next(end.port for end in between(bed, dpid, other) if end.dpid == dpid)


def route(bed):
    """Static flows along the line, by MAC address, and broadcasts that keep to it."""
    for dpid in range(1, 5):
        towards = {to: port_to(bed, dpid, dpid + (to > dpid) - (to < dpid)) for to in range(1, 5)}
        flows = [
            f"priority=10,dl_dst=00:00:00:00:00:0{to},actions={p}" for to, p in towards.items()
        ]
        everywhere = ",".join(map(str, set(towards.values())))
        bed.delete_flows(dpid, THEIRS)
        bed.add_flows(
            dpid, [*flows, f"priority=5,dl_dst=01:0:0:0:0:0/01:0:0:0:0:0,actions={everywhere}"]
        )


@pytest.fixture(scope="module")
def shared():
    """The line, with a spare link from 1 to 3, under the diagnoser alone."""
    with Testbed(topology_of([*LINE, (1, 3)]), hosts=True) as bed:
        [controller] = start_all(bed, [None], discovery_exclude="s3-eth4")
        yield bed, controller
        assert "Traceback" not in controller.log


@pytest.fixture
def static(shared):
    bed, controller = shared
    bed.heal_all()
    route(bed)
    await_healthy(controller)
    return shared


@pytest.fixture
def ringdiag(shared, capsys):
    def run(*words):
        capsys.readouterr()
        code = main([*words, "--url", shared[1].url])
        out, err = capsys.readouterr()
        print(out, err)
        return code, [" ".join(line.split()) for line in (out + err).splitlines()]

    return run


def test_a_sound_network_and_hosts_that_have_never_spoken(static, ringdiag):
    bed, controller = static
    assert ringdiag("check")[0] == 3
    before = {dpid: bed.flows(dpid) for dpid in range(1, 5)}
    answer = trace(controller)
    assert (answer["verdict"], path(answer)) == ("reaches", [1, 2, 3, 4])
    assert (answer["reply"]["verdict"], path(answer["reply"])) == ("reaches", [4, 3, 2, 1])
    assert answer["reason"] == f"{H1} reaches {H4}."
    assert {dpid: bed.flows(dpid) for dpid in range(1, 5)} == before
    assert "n_packets=0" in bed.ofctl("dump-flows", 2, "dl_dst=00:00:00:00:00:04")
    assert bed.run_on_host(4, "ip", "neighbour") == ""
    found = [
        (h["addresses"], h["mac"], h["dpid"])
        for h in ask(controller, "GET", "/diag/hosts")["hosts"]
    ]
    assert found == [([H1], "00:00:00:00:00:01", 1), ([H4], "00:00:00:00:00:04", 4)]
    assert ringdiag("hosts")[1][1].startswith(f"{H1} 00:00:00:00:00:01 s1 s1-eth3")
    assert trace(controller, "00:00:00:00:00:01", "s4:2")["verdict"] == "reaches"
    code, lines = ringdiag("trace", "s1-eth3", "--packet", f"udp,nw_dst={H4}")
    assert (code, lines[0]) == (0, f"From s1-eth3 on UDP port 0: it leaves by s4-eth2 to {H4}.")
    assert ringdiag("check") == (0, ["Pings between 2 hosts, each way: 2 reach."])
    assert bed.ping(1, 4, timeout=5)


def test_wrong_requests_get_clear_errors(static, ringdiag):
    for words, error in {
        (H1, "10.0.0.99"): "none answers ARP",
        (H1, "10.0.0.3"): "`discovery_exclude` names s3-eth4",
        (H1, "02:00:00:00:00:09"): "no host with the MAC address",
        (H1, H1): "the same host",
        (H1, "::1"): "IPv6",
        ("s9:1",): "no SWITCH:PORT of this network",
        ("s1:9",): "s1 has no port 9",
        (H1, H4, "--tcp", "70000"): "tp_dst is a number from 0 to 65535",
        (H1, H4, "--packet", "tcp,port=1"): "no protocol or field",
        (H1, H4, "--size", "9"): "size is a number of bytes",
    }.items():
        code, [line] = ringdiag("trace", *words)
        assert code == 2 and error in line


def test_a_rule_that_drops_one_service(static, ringdiag):
    bed, controller = static
    bed.add_flows(3, ["priority=100,tcp,tp_dst=22,actions=drop"])
    code, lines = ringdiag("trace", H1, H4, "--tcp", "22")
    assert (code, lines[0]) == (1, f"{H1} cannot reach {H4} on TCP port 22: s3 drops it.")
    assert lines[1].startswith("table 0, priority 100: tcp,tp_dst=22 actions=drop (")
    assert lines[3:] == [
        "SWITCH IN OUT NOTE",
        "s1 s1-eth3 s1-eth1 the link is healthy",
        "s2 s2-eth1 s2-eth2 the link is healthy",
        "s3 s3-eth2 drop hides priority 10, which would send it to s4",
        "",
        "The way back works.",
    ]
    assert trace(controller, packet="tcp,tp_dst=80")["verdict"] == "reaches"


def test_a_rule_that_drops_the_reply_and_one_that_drops_arp(static, ringdiag):
    bed, controller = static
    bed.add_flows(2, [f"priority=100,ip,nw_src={H4},actions=drop"])
    answer = trace(controller)
    assert (answer["verdict"], answer["reply"]["verdict"]) == ("reaches", "dropped")
    assert "s2 drops it" in answer["reason"] and not bed.ping(1, 4, timeout=0.2)
    assert ringdiag("trace", H1, H4)[0] == 1
    route(bed)
    bed.add_flows(3, ["priority=100,arp,actions=drop"])
    assert "ARP between them would fail" in trace(controller)["reason"]
    assert trace(controller, packet="arp")["verdict"] == "dropped"
    assert "by ARP: s3 drops it" in ask(controller, "POST", "/diag/check")["findings"][0]["reason"]


@pytest.mark.parametrize(
    ("dpid", "to", "verdict", "words"),
    [
        (2, 2, "wrong_port", "s2 sends it out of s2-eth3"),
        (3, 1, "loop", "s1 > s2 > s3 > s1"),
        (3, None, "no_rule", "s3 has no rule for it in table 0."),
    ],
)
def test_a_wrong_rule_or_a_missing_one(static, dpid, to, verdict, words):
    bed, controller = static
    bed.ofctl("del-flows", dpid, "dl_dst=00:00:00:00:00:04")
    wrong = [f"priority=10,dl_dst=00:00:00:00:00:04,actions={port_to(bed, dpid, to)}"] if to else []
    bed.add_flows(dpid, wrong)
    answer = trace(controller)
    assert answer["verdict"] == verdict and words in answer["reason"]
    assert verdict == "loop" or not bed.ping(1, 4, timeout=0.2)


def test_a_host_that_has_never_answered_is_blamed_only_if_rules_for_it_lead_to_its_port(static):
    bed, controller = static
    bed.add_flows(1, ["priority=100,ip,nw_dst=10.0.7.7,actions=3", "priority=90,ip,actions=3"])
    bed.add_flows(2, ["priority=100,ip,actions=1"])
    assert trace(controller, "s2:3", "10.0.7.7")["verdict"] == "host_silent"
    with pytest.raises(RestError, match="none answers ARP"):
        trace(controller, "s2:3", "10.0.7.8")


def test_a_full_table(static):
    bed, controller = static
    bed.ofctl("del-flows", 3, "dl_dst=00:00:00:00:00:04")
    limit = [f"flow_limit={len(bed.flows(3))}", "overflow_policy=refuse"]
    words = ["--", "--id=@t", "create", "Flow_Table", *limit]
    bed.run("ovs-vsctl", *words, "--", "set", "Bridge", "s3", "flow_tables=0=@t")
    answer = trace(controller)
    bed.run("ovs-vsctl", "clear", "Bridge", "s3", "flow_tables")
    assert answer["verdict"] == "no_rule" and "table 0 is full" in answer["reason"]


def test_a_hosts_port_that_is_down_and_a_hosts_link_that_is_silently_dead(static):
    bed, controller = static
    assert trace(controller)["verdict"] == "reaches"
    bed.run_on_host(4, "ip", "link", "set", "h4-eth0", "down")
    [event] = wait_for(lambda: events(controller, "host_port_down"), "the event")
    assert (Port(event["dpid"], event["port"]), event["hosts"]) == (bed.wiring.host_ports[4], [H4])
    assert trace(controller)["verdict"] == trace(controller, H4, H1)["verdict"] == "port_down"
    [cause] = ask(controller, "POST", "/diag/check")["causes"]
    assert cause["reason"] == f"s4-eth2 is down, and {H4} is there"
    bed.run_on_host(4, "ip", "link", "set", "h4-eth0", "up")
    wait_for(lambda: events(controller, "host_port_up"), "the event")
    ask(controller, "GET", "/diag/events")

    chain = "chain c { type filter hook ingress device h4-eth0 priority 0; policy drop; }"
    bed.run_on_host(4, "nft", "-f", "-", text=f"table netdev cut {{\n{chain}\n}}\n")
    verdicts = [trace(controller)["verdict"], trace(controller, H4, H1)["verdict"]]
    bed.run_on_host(4, "nft", "delete", "table", "netdev", "cut")
    assert verdicts == ["host_silent", "host_silent"]
    assert trace(controller)["verdict"] == "reaches"


def test_a_silent_cut_one_way_and_an_mtu_hole(static):
    bed, controller = static
    link = between(bed, 2, 3)
    bed.cut(link.arcs[0])
    await_failed(controller, link)
    answer = trace(controller)
    assert (answer["verdict"], path(answer)) == ("dead_link", [1, 2])
    assert answer["reply"]["verdict"] == "reaches"
    bed.heal_all()
    await_healthy(controller)
    bed.impair(link, SizeLoss(1400))
    wait_for(lambda: in_state(controller, "lossy"), "the hole to be found")
    assert "up to 1,400 bytes" in trace(controller)["reason"]
    packets = [{}, {"size": 1400}, {"size": 1401}, {"packet": "tcp,tp_dst=22"}]
    verdicts = [trace(controller, **each)["verdict"] for each in packets]
    assert verdicts == ["reaches", "reaches", "dead_link", "dead_link"]


def test_ipv6_and_a_tag_that_is_left_on(static):
    bed, controller = static
    for dpid in (1, 4):
        bed.run_on_host(dpid, "sysctl", "-qw", f"net.ipv6.conf.h{dpid}-eth0.disable_ipv6=0")
        bed.run_on_host(
            dpid, "ip", "address", "add", f"fd00::{dpid}/64", "dev", f"h{dpid}-eth0", "nodad"
        )
    bed.add_flows(2, ["priority=100,udp6,ipv6_dst=fd00::/64,actions=drop"])
    answer = trace(controller, "fd00::1", "fd00::4")
    assert (answer["verdict"], answer["arp"]) == ("reaches", None)
    assert trace(controller, "fd00::1", "fd00::4", "udp,tp_dst=53")["verdict"] == "dropped"
    bed.add_flows(2, ["priority=100,icmp6,icmp_type=136,actions=drop"])
    assert "Neighbour discovery" in trace(controller, "fd00::1", "fd00::4")["reason"]
    tag = "push_vlan:0x8100,set_field:4196->vlan_vid"
    bed.add_flows(1, [f"priority=100,ip,nw_dst={H4},actions={tag},{port_to(bed, 1, 2)}"])
    answer = trace(controller)
    assert answer["verdict"] == "host_silent" and "VLAN tag 100" in answer["reason"]
    assert "gains VLAN 100" in answer["hops"][0]["notes"] and not bed.ping(1, 4, timeout=0.2)


def test_check_groups_by_cause_and_impact_lists_the_pairs(static, ringdiag):
    bed, controller = static
    for target in (H2, H4):
        trace(controller, H1, target)
    assert ask(controller, "POST", "/diag/check")["findings"] == []
    ends = [between(bed, 2, 3).src, between(bed, 3, 4).src, between(bed, 1, 3).src]
    middle, last, spare = (ask(controller, "GET", f"/diag/links/{d}/{p}/impact") for d, p in ends)
    pairs = {(each["from"], each["to"]) for each in middle["pairs"]}
    assert pairs == {(H1, H4), (H2, H4), (H4, H1), (H4, H2)}
    assert (middle["splits"], last["splits"], spare["pairs"]) == (False, True, [])
    assert "the network splits: it cuts off s4." in ringdiag("impact", "s3,s4")[1][0]

    bed.add_flows(3, [f"priority=100,ip,nw_dst={H4},actions=drop"])
    code, lines = ringdiag("check")
    assert (code, lines[0]) == (1, "Pings between 3 hosts, each way: 4 reach, 2 fail.")
    assert lines[2::2] == ["dropped: s3 drops it.", f"{H1} > {H4}, {H2} > {H4}"]
    route(bed)
    bed.add_flows(3, [f"priority=100,ip,nw_src={H2},actions=drop"])
    bed.add_flows(2, [f"priority=100,arp,arp_spa={H4},arp_tpa={H2},actions=drop"])
    found = ask(controller, "POST", "/diag/check")["findings"]
    assert {(each["from"], each["to"]) for each in found} == {(H2, H4), (H4, H2)}
    route(bed)
    copy = "move:NXM_OF_IP_SRC[]->NXM_NX_REG0[],resubmit(,1)"
    onward = f"table=1,reg0=0x0a000001,actions={port_to(bed, 3, 4)}"
    bed.add_flows(3, [f"priority=100,ip,nw_dst={H4},actions={copy}", onward])
    [finding] = ask(controller, "POST", "/diag/check")["findings"]
    assert (finding["from"], finding["to"], finding["verdict"]) == (H2, H4, "no_rule")
    route(bed)
    for dpid in (1, 2, 3):  # only for a question that nobody asks, so that no storm begins
        bed.add_flows(dpid, ["priority=100,arp,arp_op=1,arp_spa=10.0.0.2,actions=flood"])
    [cause, *_] = ask(controller, "POST", "/diag/check")["causes"]
    assert cause["verdict"] == "loop" and "broadcast" in cause["reason"]


def test_the_map_draws_a_trace_and_where_it_ends(static, tmp_path):
    bed, controller = static
    controller.put("/diag/switches/3/name", {"name": "<b>s3</b>"})
    bed.add_flows(3, ["priority=100,tcp,tp_dst=22,actions=drop"])
    with chromium(tmp_path) as page:
        page.open(controller.url)
        page.wait("#map .link.healthy")
        page.click("#trace-open")
        page.press(H1, Keys.TAB, H4, Keys.TAB, "tcp,tp_dst=22", Keys.ENTER)
        page.wait("#trace-answer p", "<b>s3</b> drops it")
        page.wait("#trace-answer code", "tcp,tp_dst=22 actions=drop")
        page.wait("#map .trace .end.failed")
        assert page.each("#map .trace .leg", "it.dataset.leg") == ["1:1", "2:2"]
        page.click("[data-way=reply]")
        page.wait("#map .trace .end.healthy")
        assert page.each("#map .trace .leg", "it.dataset.leg") == ["4:1", "3:2", "2:1"]
        page.element("#trace-packet").send_keys(",colour=red", Keys.ENTER)
        page.wait("#trace-answer", "no protocol or field")
        assert page.each("#map .trace, main b", "it.outerHTML") == page.faults() == []
    controller.delete("/diag/switches/3/name")


@pytest.mark.parametrize("match", ["in_port=1", "udp"])
def test_a_rule_that_takes_our_probes_is_named_and_no_link_is_blamed(static, match):
    bed, controller = static
    before, rule = blamed(controller), f"priority 65535: {match} actions=drop"
    bed.add_flows(2, [f"priority=65535,{match},actions=drop"])
    wait_for(lambda: rule in str(status(controller)), "the rule to be named")
    wait_for(
        lambda: between(bed, 1, 2) in in_state(controller, "unknown"), "the link to be unknown"
    )
    assert ask(controller, "POST", "/diag/localize")["status"] == "inconclusive"
    wait_for(lambda: rule in links(controller)[between(bed, 1, 2)]["reason"], "the link's reason")
    assert trace(controller, packet="udp")["verdict"] == "dropped"
    assert blamed(controller) == before
    bed.delete_flows(2, THEIRS)
    await_healthy(controller)
    wait_for(lambda: rule not in str(status(controller)), "the warning to end")


def test_a_rule_that_takes_one_class_of_probes_makes_no_link_lossy(static):
    bed, controller = static
    before = blamed(controller)
    bed.add_flows(2, ["priority=65535,ip,ip_dscp=46,actions=drop"])
    wait_for(lambda: "may take some of our probes" in str(status(controller)), "the warning")
    wait_for(
        lambda: re.search(r"n_packets=\d\d", bed.ofctl("dump-flows", 2, "ip,ip_dscp=46")), "losses"
    )
    ask(controller, "POST", "/diag/measure", {"samples": 30})
    assert blamed(controller) == before


def test_a_high_rule_that_takes_no_probe_hides_no_cut(static):
    bed, controller = static
    bed.add_flows(
        2, ["priority=65535,tcp,actions=drop", f"priority=65535,ip,nw_dst={H4},actions=drop"]
    )
    bed.cut(between(bed, 1, 2))
    await_failed(controller, between(bed, 1, 2))


def test_a_switch_that_does_not_answer_or_has_too_many_rules(static):
    bed, controller = static
    trace(controller)
    bed.disconnect(3)
    wait_for(lambda: 3 not in status(controller)["domain"], "the switch to leave")
    answer = trace(controller)
    assert answer["verdict"] == "inconclusive" and "s3 is not connected" in answer["reason"]
    bed.reconnect(3)
    controller.wait_ready()
    await_healthy(controller)
    bed.stall_switches()
    try:
        answer = trace(controller, "s1:1", "s4:1")
    finally:
        bed.resume_switches()
    assert answer["verdict"] == "inconclusive" and "s1 does not answer" in answer["reason"]
    many = (f"table=1,reg0={number},actions=drop" for number in range(MAX_RULES))
    bed.ofctl("add-flows", 2, "--bundle", "-", text="\n".join(many))
    controller.wait_ready()
    answer = trace(controller)
    assert answer["verdict"] == "inconclusive" and "reads at most 50,000" in answer["reason"]


def test_under_the_router_and_its_full_table(network):
    bed = network(topology_of([*LINE, (1, 3)]), hosts=True)
    [controller] = start_all(bed, [None], apps=["ryu_apps.router"])
    await_healthy(controller)
    answer = trace(controller)
    assert answer["verdict"] == "controller" and "the controller decides" in answer["reason"]
    assert ask(controller, "POST", "/diag/check")["findings"] == []
    wait_for(lambda: bed.ping(1, 4) and bed.ping(2, 4), "pings")
    answer = trace(controller)
    assert (answer["verdict"], answer["reply"]["verdict"]) == ("reaches", "reaches")
    assert (path(answer), answer["arp"]) == ([1, 3, 4], None)
    assert [H2] in [each["addresses"] for each in ask(controller, "GET", "/diag/hosts")["hosts"]]

    words = ["--", "--id=@t", "create", "Flow_Table", f"flow_limit={len(bed.flows(3))}"]
    bed.run("ovs-vsctl", *words, "--", "set", "Bridge", "s3", "flow_tables=0=@t")
    bed.ping(3, 4)
    warning = "switch 3 has refused another app's flow, because table 0 is full"
    wait_for(lambda: warning in status(controller)["warnings"], "the warning")
    assert "table 0 is full" in trace(controller, "10.0.0.3")["reason"]


def test_at_a_switch_of_another_domain(network):
    bed = network(topology_of(LINE), hosts=True)
    first, second = start_peers(bed, [[1, 2], [3, 4]])
    for dpid in range(1, 5):
        bed.add_flows(dpid, [f"ip,nw_dst={H4},actions={port_to(bed, dpid, min(4, dpid + 1))}"])
    wait_for(lambda: all(each["reachable"] for each in status(first)["controllers"]), "the peers")
    answer = trace(first)
    assert answer["verdict"] == "inconclusive"
    assert f"under controller 2: ask {second.url}" in answer["reason"]
    onward = answer["onward"]
    answer = trace(second, onward["from"], onward["to"], onward["packet"])
    assert (answer["verdict"], path(answer)) == ("reaches", [3, 4])


FAUCET_YAML = """
vlans: {office: {vid: 100}}
acls:
  no_ssh:
    - rule: {dl_type: 0x800, nw_proto: 6, tcp_dst: 22, actions: {allow: 0}}
    - rule: {actions: {allow: 1}}
dps:
  s1:
    dp_id: 1
    hardware: Open vSwitch
    interfaces: {1: {tagged_vlans: [office]}, 2: {native_vlan: office}}
  s2:
    dp_id: 2
    hardware: Open vSwitch
    interfaces: {1: {tagged_vlans: [office], acls_in: [no_ssh]}, 2: {native_vlan: office}}
"""


@pytest.mark.skipif(not (FAUCET.exists() or os.getenv("CI")), reason="`make test` installs Faucet")
def test_an_acl_under_faucet(network):
    assert FAUCET.exists()
    bed = network(topology_of([(1, 2)]), hosts=True)
    (config := bed.folder / "faucet.yaml").write_text(FAUCET_YAML)
    faucet = bed.add_controller(executable="env")
    variables = [f"FAUCET_CONFIG={config}", "FAUCET_PROMETHEUS_ADDR=127.0.0.1"]
    variables += [f"FAUCET_{each}={bed.folder / 'faucet.log'}" for each in ("LOG", "EXCEPTION_LOG")]
    flags = ["--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", faucet.openflow_port]
    bed.spawn(["env", *variables, FAUCET, *flags, "faucet.faucet"])
    for dpid in (1, 2):
        bed.reconnect(dpid, faucet)
    wait_for(lambda: bed.ping(1, 2), "Faucet to forward", 60)
    [controller] = start_all(bed, [None], monitor_interval=0)
    wait_for(lambda: bed.ping(1, 2), "Faucet to forward")
    controller.wait_ready()
    answer = trace(controller, H1, H2, "tcp,tp_dst=22")
    assert (answer["verdict"], path(answer)) == ("dropped", [1, 2])
    assert [(each["match"], each["actions"]) for each in answer["rules"]] == [
        ("tcp,in_port=1,tp_dst=22", "drop")
    ]
    answer = trace(controller, H1, H2, "tcp,tp_dst=80")
    assert (answer["verdict"], answer["reply"]["verdict"]) == ("reaches", "reaches")
    assert "gains VLAN 100" in answer["hops"][0]["notes"] and answer["arp"] is None
    assert ask(controller, "POST", "/diag/check")["findings"] == []
    bed.cut(bed.topology.links[0])  # with the monitor off, the trace has to try the links itself
    assert trace(controller, H1, H2)["verdict"] == "dead_link"
