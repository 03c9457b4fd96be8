"""Trouble for which no link is to blame. Each upset is a context: it ends when the block does."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

from diag_core.rules.model import CONTROLLER, TABLE
from tests.simulation.etcd import MEMBERS
from tests.simulation.oracle import Oracle
from tests.simulation.process import Process
from tests.simulation.timeline import Freezable
from tests.simulation.worlds import World

Upset = Callable[[], AbstractContextManager[None]]


class Upsets:
    def __init__(self, world: World, oracle: Oracle) -> None:
        self._world = world
        self._cluster = world.cluster
        self._random = world.cluster.random
        self._oracle = oracle
        self._switches = list(world.cluster.network.switches.values())

    def choose(self, during_rollout: bool) -> Upset:
        choices = [
            self.controller_stall,
            self.network_stall,
            self.reconnection,
            self.half_open_connection,
            self.controller_crash,
            self.full_disk,
            self.unreachable_peer,
        ]
        # A foreign switch that stops forwarding for longer than the grace is a cut, for all that
        # anyone can tell, unless a peer says otherwise. And it gets back only its owner's plan.
        is_alone = len(self._cluster.controllers) == 1
        is_covered = is_alone or self._world.has_peers or not during_rollout
        if is_covered:
            choices.append(self.switch_restart)
        if is_alone or (is_covered and self._world.grace > 1):
            choices += [self.switch_stall, self.wiped_flows]
        if is_alone:
            choices += [self.blocked_port, self.refused_packet_outs, self.flooded_port]
        if self._world.has_etcd:
            choices += [self.etcd_outage, self.etcd_member_lost, self.etcd_answers_lost]
            choices += [self.lost_lease, self.compaction]
        return self._random.choice(choices)

    def controller_stall(self) -> AbstractContextManager[None]:
        return self._frozen([self._random.choice(self._cluster.controllers)])

    def network_stall(self) -> AbstractContextManager[None]:
        return self._frozen(self._switches)

    def switch_stall(self) -> AbstractContextManager[None]:
        return self._frozen([self._random.choice(self._switches)])

    @contextmanager
    def switch_restart(self) -> Iterator[None]:
        switch = self._random.choice(self._switches)
        switch.power(False)
        yield
        switch.power(True)

    @contextmanager
    def wiped_flows(self) -> Iterator[None]:
        self._random.choice(self._switches).wipe()
        yield

    @contextmanager
    def blocked_port(self) -> Iterator[None]:
        switch = self._random.choice(self._switches)
        switch.block(port := self._random.choice(sorted(switch.ports)))
        yield
        switch.block(port, False)

    @contextmanager
    def flooded_port(self) -> Iterator[None]:
        """Other traffic uses up a limit on packet-ins, so that ours from that port are dropped."""
        switch = self._random.choice(self._switches)
        switch.flooded = {self._random.choice(sorted(switch.ports))}
        with self._stalled():
            yield
        switch.flooded = set()

    @contextmanager
    def refused_packet_outs(self) -> Iterator[None]:
        switch = self._random.choice(self._switches)
        before = switch.refused_ports
        switch.refused_ports = before | self._random.choice([{CONTROLLER, TABLE}, set()])
        switch.refused_ports.update(switch.ports)
        yield
        switch.refused_ports = before

    @contextmanager
    def reconnection(self) -> Iterator[None]:
        self._random.choice(self._switches).disconnect()
        yield

    @contextmanager
    def half_open_connection(self) -> Iterator[None]:
        switch = self._random.choice(self._switches)
        channels = switch.channels[:1]
        for channel in channels:
            channel.is_half_open = True
        with self._stalled():
            yield
        for channel in channels:
            switch.close(channel)

    @contextmanager
    def controller_crash(self) -> Iterator[None]:
        """At once, or at any of its next steps."""
        process = self._random.choice(self._cluster.controllers)
        process.crash_after = self._random.choice([0, self._random.randint(1, 150)])
        yield
        process.crash()
        process.start()

    @contextmanager
    def full_disk(self) -> Iterator[None]:
        folder = self._random.choice(self._cluster.controllers).folder
        folder.is_full = True
        yield
        folder.is_full = False

    @contextmanager
    def unreachable_peer(self) -> Iterator[None]:
        process = self._random.choice(self._cluster.controllers)
        process.is_isolated = True
        yield
        process.is_isolated = False

    @contextmanager
    def partition(self, process: Process, is_stalled: bool) -> Iterator[None]:
        process.is_isolated = True
        with self._frozen([process]) if is_stalled else nullcontext():
            yield
        self._cluster.run(self._random.uniform(0, 3))
        self._cluster.etcd.compact()
        process.is_isolated = False

    @contextmanager
    def etcd_outage(self) -> Iterator[None]:
        self._cluster.etcd.stop()
        yield
        self._cluster.etcd.resume()

    @contextmanager
    def etcd_member_lost(self) -> Iterator[None]:
        self._cluster.etcd.cut_off.add(self._random.choice(MEMBERS))
        yield
        self._cluster.etcd.resume()

    @contextmanager
    def etcd_answers_lost(self) -> Iterator[None]:
        self._cluster.etcd.answers_lost = 0.3
        yield
        self._cluster.etcd.resume()

    @contextmanager
    def lost_lease(self) -> Iterator[None]:
        etcd = self._cluster.etcd
        if leases := sorted({stored.lease for stored in etcd.keys.values()} - {0}):
            etcd.expire(self._random.choice(leases))
        yield

    @contextmanager
    def compaction(self) -> Iterator[None]:
        """It takes away what a stalled controller has yet to see."""
        with self.controller_stall():
            yield
            self._cluster.etcd.compact()

    @contextmanager
    def _frozen(self, things: Sequence[Freezable]) -> Iterator[None]:
        for each in things:
            each.freeze()
        with self._stalled():
            yield
        for each in things:
            each.thaw()

    @contextmanager
    def _stalled(self) -> Iterator[None]:
        start = self._cluster.now
        self._oracle.stalls.append((start, float("inf")))
        yield
        self._oracle.stalls[-1] = start, self._cluster.now
