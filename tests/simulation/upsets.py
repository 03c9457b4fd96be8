"""Episodes of trouble for which no link is to blame."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from diag_core.rules.model import CONTROLLER, TABLE
from tests.simulation.etcd import MEMBERS
from tests.simulation.process import Process
from tests.simulation.stage import Episode, Stage
from tests.simulation.switch import Switch

# Switches


def switch_restart(stage: Stage) -> Episode:
    with _a_switch(stage, "off") as switch:
        switch.power(False)
        yield from stage.lasting(f"switch {switch.dpid} is off", 0.2, 15)
        switch.power(True)


def switch_stall(stage: Stage) -> Episode:
    with _a_switch(stage, "stalled") as switch:
        switch.freeze()
        yield from stage.lasting(f"switch {switch.dpid} stalls", 0.05, 8, can_stay=False)
        switch.thaw()


def network_stall(stage: Stage) -> Episode:
    """As when one process runs every switch."""
    switches = stage.network.switches.values()
    with stage.all_of(switches, "trouble"), ExitStack() as troubles:
        for switch in switches:
            troubles.enter_context(stage.truth.trouble("stalled", switch.dpid))
            switch.freeze()
        yield from stage.lasting("all switches stall", 0.05, 4, can_stay=False)
        for switch in switches:
            switch.thaw()


def wiped_flows(stage: Stage) -> Episode:
    with _a_switch(stage, "wiped") as switch:
        stage.tell(f"switch {switch.dpid} loses its flows")
        switch.wipe()
        yield 0.1


def blocked_port(stage: Stage) -> Episode:
    with stage.one_of(list(stage.network.switches.values()), "trouble") as switch:
        port = stage.random.choice(sorted(switch.ports))
        with stage.truth.trouble("blocked", switch.dpid, port):
            switch.block(port)
            yield from stage.lasting(f"port {switch.dpid}:{port} is blocked", 0.5, 20)
            switch.block(port, False)


def flooded_port(stage: Stage) -> Episode:
    """Other traffic uses up a limit on packet-ins, so that ours from that port are dropped."""
    with _a_switch(stage, "flooded") as switch:
        switch.flood(port := stage.random.choice(sorted(switch.ports)))
        yield from stage.lasting(f"port {switch.dpid}:{port} is flooded", 0.5, 15)
        switch.flood(port, False)


def limited_packet_ins(stage: Stage) -> Episode:
    with _a_switch(stage, "limited") as switch:
        rate, depth = stage.random.choice([100, 200, 1000]), stage.random.choice([0, 25])
        switch.limit_packet_ins(rate, depth)
        what = f"switch {switch.dpid} allows {rate} packet-ins a second, and queues {depth}"
        yield from stage.lasting(what, 5, 40)
        switch.limit_packet_ins(None)


def refused_packet_outs(stage: Stage) -> Episode:
    with _a_switch(stage, "refusing") as switch:
        before, more = switch.refused_ports, stage.random.choice([{CONTROLLER, TABLE}, set()])
        switch.refused_ports = before | more | set(switch.ports)
        what = f"switch {switch.dpid} refuses packet-outs"
        yield from stage.lasting(what, 0.5, 5, can_stay=False)
        switch.refused_ports = before


def reconnection(stage: Stage) -> Episode:
    with _a_switch(stage, "disconnected") as switch:
        stage.tell(f"switch {switch.dpid} reconnects")
        switch.disconnect()
        yield 0.1


def silent_connection(stage: Stage) -> Episode:
    with _a_switch(stage, "silent") as switch:
        switch.silence()
        yield from stage.lasting(f"switch {switch.dpid} is silent", 0.5, 15, can_stay=False)
        switch.disconnect()


# Controllers


def controller_stall(stage: Stage) -> Episode:
    with _a_controller(stage, "frozen", "running") as (process, name):
        process.freeze()
        yield from stage.lasting(f"{name} stalls", 0.02, 12, can_stay=False)
        if stage.world.has_etcd and stage.random.random() < 0.5:
            stage.cluster.etcd.compact()  # it takes away what the controller has yet to see
        process.thaw()


def controller_crash(stage: Stage) -> Episode:
    """At once, or at any of its next steps."""
    with _a_controller(stage, "crashed", "running") as (process, name):
        process.crash_after = stage.random.choice([0, stage.random.randint(1, 150)])
        yield stage.random.uniform(0, 1)
        process.crash()
        can_stay = len(stage.cluster.controllers) > 1
        yield from stage.lasting(f"{name} is dead", 0.1, 20, can_stay)
        process.start()
        yield 1  # for its switches to connect


def isolation(stage: Stage) -> Episode:
    with _a_controller(stage, "isolated", "connections") as (process, name):
        process.is_isolated = True
        yield from stage.lasting(f"{name} reaches no peer and no etcd", 0.5, 25)
        process.is_isolated = False


def bad_disk(stage: Stage) -> Episode:
    with _a_controller(stage, "disk", "disk") as (process, name):
        folder, how = process.folder, stage.random.choice(["full", "slow", "hung"])
        folder.is_full, folder.is_hung = how == "full", how == "hung"
        folder.write_time = stage.random.uniform(0.2, 3) if how == "slow" else 0.0
        yield from stage.lasting(f"{name} has a {how} disk", 1, 20, can_stay=how != "hung")
        folder.is_full, folder.is_hung, folder.write_time = False, False, 0.0


def clock_set(stage: Stage) -> Episode:
    with stage.one_of(stage.cluster.controllers, "clock") as process:
        process.clock_error = stage.random.choice([-86_400, -3600, -5, 5, 3600, 86_400])
        name = f"controller {process.settings.controller_id}"
        yield from stage.lasting(f"{name} has a clock that is {process.clock_error} s off", 5, 60)
        process.clock_error = 0.0


# etcd


def etcd_trouble(stage: Stage) -> Episode:
    etcd, random = stage.cluster.etcd, stage.random
    how = random.choice(
        ["stops", "is replaced", "loses a member", "loses answers", "drops a lease"]
    )
    with stage.all_of([etcd], "trouble"), stage.truth.trouble("etcd", 0):
        if how == "loses a member":
            etcd.cut_off.add(random.choice(MEMBERS))
        elif how == "loses answers":
            etcd.answers_lost = 0.3
        elif how == "drops a lease":
            leases = sorted({stored.lease for stored in etcd.keys.values()} - {0})
            etcd.expire(random.choice(leases or [0]))
        else:
            etcd.stop()
        yield from stage.lasting(f"etcd {how}", 1, 15, can_stay=how == "stops")
        if how == "is replaced":
            stage.oracle.drop_promises()  # the first controller to come back decides
            etcd.wipe()
        etcd.resume()
        yield 5  # for every controller to join again


EPISODES: list[Callable[[Stage], Episode]] = [
    *(switch_restart, switch_stall, network_stall, wiped_flows, blocked_port, flooded_port),
    *(limited_packet_ins, refused_packet_outs, reconnection, silent_connection),
    *(controller_stall, controller_crash, controller_crash, isolation, bad_disk, clock_set),
]


@contextmanager
def _a_switch(stage: Stage, kind: str) -> Iterator[Switch]:
    switches = list(stage.network.switches.values())
    with stage.one_of(switches, "trouble") as switch, stage.truth.trouble(kind, switch.dpid):
        yield switch


@contextmanager
def _a_controller(stage: Stage, kind: str, use: str) -> Iterator[tuple[Process, str]]:
    with stage.one_of(stage.cluster.controllers, use) as process:
        number = process.settings.controller_id
        with stage.truth.trouble(kind, number):
            yield process, f"controller {number}"
