"""How often a symmetric ring crosses each arc: the order of the methods, and their budgets."""

from __future__ import annotations

from diag_core.walk.chains import Chains
from diag_core.walk.flow import Flow
from diag_core.walk.graph import Block, Component, Graph, components
from diag_core.walk.greedy import greedy_doubling
from diag_core.walk.postman import Doubling, exact_doubling, exact_steps
from diag_core.walk.search import LENGTH_FIRST, RULES_FIRST, improve

EXACT_STEPS = 12_000_000  # for all blocks together
SEARCH_STEPS = 2_000_000  # for all blocks together, for each search
SEARCH_STEPS_PER_CHAIN = 3_000
MAX_STRETCH_PERCENT = 30  # how much longer than the shortest a ring may be to save rules


def symmetric_crossings(graph: Graph, fewest_rules: bool) -> tuple[list[int], int]:
    """The crossings of each arc, and a lower bound on the length of any walks over all links."""
    parts = components(graph)
    blocks = [block for part in parts for block in part.blocks]
    doublings = _doublings(blocks)
    steps_per_link = SEARCH_STEPS // max(1, sum(len(block.links) for block in blocks))
    crossings = [1] * len(graph.head)
    bound = 0
    for part in parts:
        plans = [_BlockPlan(block, doublings[block.graph], steps_per_link) for block in part.blocks]
        bound += _length_bound(part, plans)
        if fewest_rules:
            _stretch(part, plans)
        for plan in plans:
            plan.write(crossings)
    return crossings, bound


def _doublings(blocks: list[Block]) -> dict[Graph, Doubling]:
    """Solve the easiest blocks exactly until the budget is spent, and the rest greedily."""
    doublings = {}
    spent = 0
    for graph in sorted((block.graph for block in blocks), key=exact_steps):
        spent += exact_steps(graph)
        doublings[graph] = exact_doubling(graph) if spent <= EXACT_STEPS else greedy_doubling(graph)
    return doublings


class _BlockPlan:
    """The flow in one block: as short as can be found, then with as few rules."""

    def __init__(self, block: Block, doubling: Doubling, steps_per_link: int) -> None:
        self._links = block.links
        chains = Chains(block.graph)
        self._chains = chains.arcs
        self._steps = min(
            steps_per_link * len(block.links), SEARCH_STEPS_PER_CHAIN * len(chains.arcs)
        )
        self.bound = len(block.links) + doubling.bound
        doubled = {
            index for index, arcs in enumerate(chains.arcs) if arcs[0] >> 1 in doubling.links
        }
        self.flow = Flow(chains.graph, [len(arcs) for arcs in chains.arcs], doubled)
        self.flow.sweep()
        improve(self.flow, LENGTH_FIRST, range(self.bound, self.flow.length + 1), self._steps)

    def stretch(self, spare: int) -> int:
        """Spend up to `spare` more hops on saving rules, and return how many are left."""
        longest = self.flow.length + spare
        if self.flow.two_way:
            improve(self.flow, RULES_FIRST, range(self.bound, longest + 1), self._steps)
        return longest - self.flow.length

    def write(self, crossings: list[int]) -> None:
        self.flow.drop_repeated_cycles()
        for arcs, amount in zip(self._chains, self.flow.amount[::2], strict=True):
            if amount:
                for arc in arcs:
                    outer = 2 * self._links[arc >> 1] + (arc & 1)
                    crossings[outer], crossings[outer ^ 1] = max(amount, 0), max(-amount, 0)


def _length_bound(part: Component, plans: list[_BlockPlan]) -> int:
    return 2 * len(part.bridges) + sum(plan.bound for plan in plans)


def _stretch(part: Component, plans: list[_BlockPlan]) -> None:
    """Let the blocks of one ring share the hops by which it may exceed the shortest."""
    spare = _length_bound(part, plans) * MAX_STRETCH_PERCENT // 100
    spare -= sum(plan.flow.length - plan.bound for plan in plans)
    for plan in plans:
        spare = plan.stretch(max(spare, 0))
