"""One seed's run: a sound start, a storm of episodes that overlap, and time to recover."""

from __future__ import annotations

from tests.simulation import link_episodes, requests, upsets
from tests.simulation.convergence import await_convergence
from tests.simulation.oracle import Oracle, Violation
from tests.simulation.stage import Stage
from tests.simulation.worlds import make_world

# In seconds
_START = 60.0  # in which the controllers must become healthy
_CALM = 7.0, 7.0, 22.0  # before the storm; the longest lets the oracle check the usual probe rate
_GAPS = 2.0, 5.0, 10.0  # the mean time between episodes
_RECOVERY = 120.0  # a hold-down is a minute at most


class Run:
    def __init__(self, seed: int) -> None:
        self.world = make_world(seed)
        self.cluster = self.world.cluster
        self.story: list[str] = []

    def play(self, seconds: float) -> None:
        """The storm lasts that long. It raises a `Violation` at the first thing that is wrong."""
        cluster, random = self.cluster, self.cluster.random
        stage = Stage(self.world, Oracle(cluster))
        self.story = stage.story
        self._converge(_START)
        cluster.run(random.choice(_CALM))

        # With only some kinds in each run, a rare pair of them comes together often in a few runs.
        groups = link_episodes.EPISODES, upsets.EPISODES, requests.EPISODES
        share = random.choice([0.2, 0.5, 1.0])
        kinds = [kind for group in groups for kind in group if random.random() < share]
        kinds += [link_episodes.cut, *[upsets.etcd_trouble] * (2 * self.world.has_etcd)]
        stage.leaves_next_for_good = random.random() < 0.3
        gap, end = random.choice(_GAPS), cluster.now + seconds
        while cluster.now < end:
            stage.start(random.choice(kinds)(stage))
            # One in four follows the last so closely that it strikes the search which that began.
            cluster.run(random.expovariate(1 / gap if random.random() < 0.75 else 10))

        cluster.run_until(lambda: not stage.running, float("inf"), 0.5)
        cluster.run(5)
        cluster.run_until(stage.oracle.is_satisfied, _RECOVERY, 0.5)
        if not stage.left_for_good and not stage.has_given_up:
            self._converge(_RECOVERY)

    def _converge(self, limit: float) -> None:
        for problem in await_convergence(self.cluster, self.cluster.network.topology.links, limit):
            raise Violation(f"at {self.cluster.now:.3f}: {problem}, after {limit:g} s")
