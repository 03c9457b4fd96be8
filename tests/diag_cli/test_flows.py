import pytest

from diag_cli.flows import flow_files, parse_ports
from diag_core.errors import InputError
from diag_core.formats import link_from_json
from diag_core.plan import make_plan
from diag_core.rules.model import LOCAL, Kind, of_kind
from diag_core.topology import Port, Topology
from mininet_topos.testbed import Testbed
from tests.networks import paper


def test_each_switch_gets_its_static_rules_and_the_stray_rule():
    files = flow_files(make_plan(paper()))
    assert list(files) == [f"000000000000000{dpid}.flows" for dpid in range(1, 8)]
    flows = [line for text in files.values() for line in text.splitlines()[1:]]
    assert len(flows) == 40 + 7
    assert sum(flow.endswith("actions=drop") for flow in flows) == 7


def test_only_ports_without_a_link_are_guarded():
    text = flow_files(make_plan(paper()), parse_ports("1-3, LOCAL"))["0000000000000001.flows"]
    guards = [line.split(",")[2] for line in text.splitlines() if "priority=65050" in line]
    assert guards == ["in_port=3", "in_port=LOCAL"]


@pytest.mark.parametrize("text", ["", "0", "1,", "3-2", "1-", "65280", "eth0", "1-99999999999"])
def test_wrong_ports(text):
    with pytest.raises(InputError, match="--guard-ports"):
        parse_ports(text)


def test_a_port_that_open_vswitch_would_read_as_reserved_is_refused():
    plan = make_plan(Topology.build([(Port(1, 0xFFFD), Port(2, 1))]))
    with pytest.raises(InputError, match="switch 1 has port 65533"):
        flow_files(plan, {LOCAL})


@pytest.mark.ovs
@pytest.mark.parametrize("exhaustive", [False, True])
def test_exported_flows_carry_probes_through_switches_that_no_controller_owns(
    ringdiag, tmp_path, exhaustive
):
    saved, folder = tmp_path / "plan.json", tmp_path / "flows"
    with Testbed(paper()) as bed:
        flags = ["--save", saved, "--flows", folder, "--guard-ports", "1-4,local"]
        flags += ["--exhaustive"] * exhaustive
        summary = ringdiag("plan", bed.topology_file, "--json", *flags).json
        controller = bed.start_controller([1], topology=saved, monitor_interval=0)
        status = controller.wait_ready()
        assert (status["domain"], status["plan_id"]) == ([1], summary["plan_id"])
        url = ["--url", controller.url]
        assert ringdiag("verify", *url).status != 0

        for dpid in range(2, 8):
            bed.add_flows(dpid, folder / f"{dpid:016x}.flows")
        assert bed.count_flows(status["cookies"]["ring"]) == 40
        assert ringdiag("verify", *url).status == 0

        by_pair = {(link.src.dpid, link.dst.dpid): link for link in bed.topology.links}
        # With the ring alone, the two outer cuts would hide the one between them.
        cuts = [by_pair[pair] for pair in ([(2, 3), (4, 7), (6, 7)] if exhaustive else [(4, 7)])]
        for link in cuts:
            bed.cut(link)
        strategy = "exhaustive" if exhaustive else "parallel"
        found = ringdiag("localize", "--json", "--strategy", strategy, *url)
        assert found.status == 1
        assert [link_from_json(link) for link in found.json["failed_links"]] == cuts
        bed.heal_all()
        assert ringdiag("verify", *url).status == 0

        # The export is the very rules that the controller installs: loading it adds none.
        key = int(summary["plan_id"][:6], 16)
        cookies = [status["cookies"]["ring"], str(of_kind(Kind.SOURCE_ROUTE, key))]
        installed = [_rules(bed, cookie) for cookie in cookies]
        bed.add_flows(1, folder / f"{1:016x}.flows")
        assert [_rules(bed, cookie) for cookie in cookies] == installed


def _rules(bed, cookie):
    """Switch 1's flows without their flags, which the controller may set."""
    return sorted((f.split(",")[0], f.partition("priority=")[2]) for f in bed.flows(1, cookie))
