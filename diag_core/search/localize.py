"""Verification and localization, from the first lap to the verdict."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

from diag_core.errors import InputError
from diag_core.plan import Plan
from diag_core.probe import Direct, Probe
from diag_core.ring import Ring
from diag_core.search.attempt import NetworkChanged, SearchAttempt, Tally
from diag_core.search.blame import Doubt, Rules
from diag_core.search.conclude import conclude
from diag_core.search.confirm import confirm
from diag_core.search.nearer_side import search_from_the_nearer_side
from diag_core.search.requests import Arrival, GetTime, GetView, Search, View
from diag_core.search.source_routing import Exhaustive
from diag_core.search.strategies import EveryPosition, FirstFailure, Strategy, default_m
from diag_core.search.stretches import Narrowing
from diag_core.search.timing import Timing
from diag_core.search.watch import laps
from diag_core.topology import Link
from diag_core.verdict import StepKind, Stop, Verdict
from diag_core.wire import max_vlan_tags

StrategyName = Literal["binary", "parallel", "exhaustive"]
STRATEGIES: tuple[StrategyName, ...] = get_args(StrategyName)
MAX_M = 65535
MIN_SILENCE = 0.035  # seconds before the monitor blames a link, so its delay may rise by 30 ms
NO_DOMAIN = "this controller may program no switch of the plan"

_NO_CONTROL = Doubt(Rules.INCOMPLETE, "does not hand back our control probes")
_MAX_ATTEMPTS = 4
_LONG_RING = 4096  # positions; a lap then costs more than the first step's probes, so both go


@dataclass(frozen=True)
class Query:
    strategy: StrategyName = "parallel"
    m: int | None = None  # probes a round along each ray; None chooses by the ring's length
    first_only: bool = False  # stop at one failure, as `binary` always does
    both_ways: bool = True  # False trusts that failures are symmetric, and verifies with one probe
    mtu: int = 1500
    skip_laps: bool = False  # the caller expects a failure, and would not wait for a lap's timeout

    def __post_init__(self) -> None:
        if self.strategy not in STRATEGIES:
            raise InputError(f"strategy is one of {', '.join(STRATEGIES)}, not {self.strategy!r}")
        if self.m is not None and (type(self.m) is not int or not 1 <= self.m <= MAX_M):
            raise InputError(f"m is a whole number from 1 to {MAX_M}, not {self.m!r}")
        for name in ("first_only", "both_ways"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} is true or false, not {getattr(self, name)!r}")
        if self.strategy == "binary" and self.m not in (None, 1):
            raise InputError("the binary strategy sends one probe a round; for m, use parallel")
        if self.strategy == "exhaustive" and (self.m or self.first_only):
            raise InputError("m and first_only do not apply to the exhaustive strategy")

    @staticmethod
    def thorough(plan: Plan, mtu: int, skip_laps: bool = False) -> Query:
        """The query that sees the most with a plan's rules."""
        strategy: StrategyName = "exhaustive" if plan.options.exhaustive else "parallel"
        return Query(strategy, mtu=mtu, skip_laps=skip_laps)

    @property
    def stops_early(self) -> bool:
        return self.first_only or self.strategy == "binary"

    @property
    def max_hops(self) -> int:
        """How far out a source-routed probe can go and still carry its way back."""
        return (max_vlan_tags(self.mtu) + 1) // 2


@dataclass(frozen=True)
class FollowUp:
    """Makes a search the monitor's. It takes over what the last verdict left beyond doubt.

    It narrows by stretches before it sends bounces, and steers by short timeouts.
    """

    stretches: Callable[[frozenset[int]], Sequence[Direct]]  # that would watch a sound network
    returning: Sequence[Probe] = ()  # taken to have returned
    stops: Mapping[Link, Stop] = field(default_factory=dict)  # taken to stand
    min_silence: float = 0.0  # seconds from the start of the search before any link is blamed


def localize(
    plan: Plan, timing: Timing, query: Query, follow_up: FollowUp | None = None
) -> Search[Verdict]:
    """Verify each ring that the domain touches, and search those that lose the probe.

    If the network changes under a search, it starts again with fresh evidence, a few times.
    """
    if query.strategy == "exhaustive" and not plan.options.exhaustive:
        raise InputError(
            "the exhaustive strategy needs the source-routing rules: turn the `exhaustive` "
            "setting on, for every controller"
        )
    tally, reason = Tally(), NO_DOMAIN
    silent: dict[int, Doubt] = {}
    for number in range(1, _MAX_ATTEMPTS + 1):
        view: View = yield GetView()
        domain = (view.domain - silent.keys()) & plan.topology.arcs_from.keys()
        view = replace(view, domain=frozenset(domain), doubts={**view.doubts, **silent})
        attempt = SearchAttempt(plan, view, timing, tally, short_timeouts=bool(follow_up))
        if follow_up:
            attempt.blame_not_before = (yield GetTime()) + follow_up.min_silence
            if number == 1:
                _take_over(attempt, follow_up)
        if not domain:
            ours = [dpid for dpid, doubt in view.doubts.items() if doubt.rules == Rules.INCOMPLETE]
            if ours and reason == NO_DOMAIN:
                reason += f": switch {min(ours)} {view.doubts[min(ours)].reason}"
            break
        try:
            note = yield from _gather(attempt, query, number)
        except NetworkChanged as change:
            reason = str(change)
            silent |= dict.fromkeys(change.silent, _NO_CONTROL)
        else:
            whole = [lap for each in laps(plan, view.domain).values() for lap in each]
            stretches = follow_up.stretches(view.domain) if follow_up else whole
            return (yield from conclude(attempt, note, stretches))
    return Verdict(
        "inconclusive",
        reason,
        unobserved=plan.topology.links,
        probes=tally.probes,
        steps=tuple(tally.steps),
    )


def _take_over(attempt: SearchAttempt, follow_up: FollowUp) -> None:
    def is_ours(probe: Probe) -> bool:
        return {probe.origin, probe.home} <= attempt.view.domain

    attempt.evidence.record([], [Arrival(p, 0.0) for p in follow_up.returning if is_ours(p)])
    for link, stop in follow_up.stops.items():
        if all(map(is_ours, stop.probes)):
            attempt.evidence.stops[link] = stop


def _gather(attempt: SearchAttempt, query: Query, number: int) -> Search[str | None]:
    """Gather the evidence of one attempt, and return what limited it, if anything."""
    plan, evidence, last = attempt.plan, attempt.evidence, number == _MAX_ATTEMPTS
    lapping = laps(plan, attempt.view.domain, query.both_ways)

    def m_for(ring: Ring) -> int:
        return 1 if query.strategy == "binary" else query.m or default_m(ring)

    def first_failure(ring: Ring) -> FirstFailure:
        return FirstFailure(attempt, ring, lapping[ring][0].start, m_for(ring))

    opening: list[Probe] = [lap for ring_laps in lapping.values() for lap in ring_laps]
    if query.first_only and query.strategy == "parallel" and query.m is None:
        opening += [p for r in lapping if len(r) >= _LONG_RING for p in first_failure(r).step()]
    if not query.skip_laps:
        yield from attempt.round("verify", opening)

    broken = [ring for ring in lapping if not _all_returned(attempt, lapping[ring])]
    if not query.both_ways:
        for ring in lapping.keys() - broken:
            evidence.healthy.update(ring.forward.links)
    if not broken:
        return None

    note = None
    kind: StepKind = "search"
    if query.strategy == "exhaustive":
        exhaustive = Exhaustive(attempt, query.max_hops)
        yield from _pursue(attempt, [exhaustive], last, has_fallback=True)
        if evidence.route_unusable:
            note = "source-routed probes do not cross a link that others do, so the ring was used"
        elif exhaustive.out_of_reach():
            note = (
                f"beyond {query.max_hops} hops a route does not fit the MTU, so the ring was used"
            )
        else:
            return None
    elif query.stops_early:
        yield from _pursue(attempt, list(map(first_failure, broken)), last, has_fallback=True)
        if evidence.has_failure() or not (evidence.stops or evidence.route_unusable):
            return None
        # Go on with a full search, which may show a doubted switch alive, or find another failure.
        evidence.stops.clear()
        kind = "confirm"
    elif attempt.short_timeouts:
        yield from _pursue(attempt, [Narrowing(attempt, ring) for ring in broken], last)
        for ring in broken if number == 1 else ():
            yield from search_from_the_nearer_side(attempt, ring)
    yield from _pursue(attempt, [EveryPosition(attempt, r, m_for(r)) for r in broken], last, kind)
    return note


def _all_returned(attempt: SearchAttempt, probes: Sequence[Direct]) -> bool:
    return all(probe in attempt.evidence.returned for probe in probes)


def _pursue(
    attempt: SearchAttempt,
    strategies: Sequence[Strategy],
    last: bool,
    kind: StepKind = "search",
    has_fallback: bool = False,
) -> Search[None]:
    """Send the strategies' probes and confirm their suspects, until they have none left.

    That ends, since each pass proves an arc, narrows a ray or settles a link.
    """
    while not (has_fallback and attempt.evidence.route_unusable):
        if probes := [probe for strategy in strategies for probe in strategy.step()]:
            yield from attempt.round(kind, probes)
        elif suspects := [suspect for strategy in strategies for suspect in strategy.suspects()]:
            yield from confirm(attempt, suspects, last)
        else:
            return
