"""The app as a whole: what it makes of packet-ins, and a large domain."""

from benchmarks.networks import three_regular
from diag_core.discovery.frames import Greeting, seal_greeting
from diag_core.topology import Port
from diag_core.wire import looks_like_probe
from mininet_topos.mock import MockNetwork, MockSwitch, PacketIn
from mininet_topos.testbed import wait_for
from tests.ryu_apps.rig import PAPER, Controller, flow_mods

CUT = PAPER.links[4]


def flipped(frame, at):
    return frame[:at] + bytes([frame[at] ^ 1]) + frame[at + 1 :]


def counter(controller, name):
    return controller.status()["counters"][name]


def settle(controller, mocks):
    """Return once the controller has handled every packet-in sent so far."""
    rejected = counter(controller, "probes_rejected")
    for switch in mocks.switches.values():
        mocks.run(switch.packet_in, PacketIn(1, 0, bytes.fromhex("0e5244")))
    wait_for(lambda: counter(controller, "probes_rejected") >= rejected + 7, "the markers")


def test_a_cut_is_named(shared, mocks):
    mocks.cut.add(CUT)
    verdict = shared.post("/diag/localize", {"steps": True})
    mocks.cut.clear()
    assert shared.post("/diag/localize")["status"] == "healthy"
    (failed,) = verdict["failed_links"]
    assert {Port(**failed[end]) for end in ("src", "dst")} == set(CUT)


def test_only_a_whole_fresh_probe_from_its_own_loopback_counts(shared, mocks):
    earlier, sent = [], []

    def record(switch, packet):
        earlier.append((switch, packet))
        switch.packet_in(packet)

    def tamper(switch, packet):
        frame = packet.frame
        if not looks_like_probe(frame):
            return
        covered = [*range(3, 14), *range(26, 38), *range(42, 70)]
        frames = [flipped(frame, at) for at in covered] + [frame[:size] for size in range(3, 70)]
        fakes = [(switch, packet._replace(frame=each)) for each in frames] if not sent else []
        fakes += [
            (switch, packet._replace(cookie=0)),
            (switch, packet._replace(in_port=99)),
            (mocks.switches[switch.dpid % 7 + 1], packet),
            *earlier[:2],
        ]
        for source, fake in fakes:
            source.packet_in(fake)
        sent.extend(fakes)
        late.append((switch, packet))

    mocks.on_packet_in = record
    assert shared.post("/diag/verify")["status"] == "healthy"
    earlier[:] = [each for each in earlier if looks_like_probe(each[1].frame)]
    before, since, late = shared.status()["counters"], shared.last_event(), []
    mocks.on_packet_in = tamper
    verdict = shared.post("/diag/verify")
    assert (verdict["status"], verdict["failed_links"]) == ("inconclusive", [])
    links = shared.get("/diag/links")
    for switch, packet in late:
        mocks.run(switch.packet_in, packet)
    rejected = before["probes_rejected"] + len(sent) + len(late)
    wait_for(lambda: counter(shared, "probes_rejected") == rejected, "each to be rejected")
    assert counter(shared, "probes_returned") == before["probes_returned"]
    assert shared.get("/diag/links") == links
    assert shared.events("link_failed", since) == []


def test_a_probe_that_comes_back_twice_counts_once(shared, mocks):
    mocks.on_packet_in = lambda switch, packet: [switch.packet_in(packet) for _ in range(2)]
    before = shared.status()["counters"]
    probes = shared.post("/diag/verify")["probes"]
    wait_for(
        lambda: counter(shared, "probes_rejected") >= before["probes_rejected"] + probes, "copies"
    )
    assert 0 < counter(shared, "probes_returned") - before["probes_returned"] <= probes


def test_discovery_believes_only_fresh_answers_to_its_own_hellos(tmp_path):
    with Controller(tmp_path) as controller, MockNetwork(PAPER) as mocks:
        seen = []

        def record(switch, packet):
            seen.append(packet.frame)
            switch.packet_in(packet)

        mocks.on_packet_in = record
        for switch in mocks.switches.values():
            switch.ports[9] = True  # a host's
        controller.attach(mocks)
        wait_for(lambda: controller.status()["links"]["healthy"] == 9, "the links to be found")
        assert controller.get("/diag/topology") == PAPER.to_json()
        since, mark = controller.last_event(), len(mocks.journal)

        mocks.on_packet_in = MockSwitch.packet_in
        real = [frame for frame in seen if not looks_like_probe(frame)]
        forged = [
            seal_greeting(Greeting(is_answer, bytes(12), Port(2, 9)), b"another key")
            for is_answer in (False, True)
        ]
        damaged = [flipped(real[0], at) for at in range(len(real[0]))]
        truncated = [real[0][:size] for size in range(len(real[0]))]
        assert len(real) >= 2 * len(PAPER.links)
        for frame in real + forged + damaged + truncated:
            for switch in (mocks.switches[1], mocks.switches[7]):
                mocks.run(switch.packet_in, PacketIn(9, 0, frame))
        settle(controller, mocks)
        assert controller.events("link_added", since) == []
        assert controller.events("link_removed", since) == []
        assert controller.get("/diag/topology") == PAPER.to_json()
        assert flow_mods(mocks, mark) == []


def test_500_switches_get_their_rules_while_rest_answers(tmp_path):
    topology = three_regular(750)
    with Controller(tmp_path, topology=topology) as controller, MockNetwork(topology) as mocks:
        controller.wait_ready(120)
        status = controller.attach(mocks)  # it asks for the status all the while
        assert [each["state"] for each in status["switches"]] == ["ready"] * 500
        ring = [int(part, 16) for part in status["cookies"]["ring"].split("/")]
        tables = [switch.table for switch in mocks.switches.values()]
        held = sum(len(table.select(*ring)) for table in tables)
        assert held == status["plan"]["rules"]["bidirectional"]
        assert len(flow_mods(mocks)) == sum(map(len, tables))
        wait_for(lambda: controller.status()["status"] == "healthy", "the monitor's verdict", 120)
        assert all(switch.connected for switch in mocks.switches.values())
        events = controller.status()["counters"]["events"]
        assert not events.keys() & {"switch_disconnected", "link_failed", "rules_repaired"}
