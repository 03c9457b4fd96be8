"""What a search is told of the switches, and of how long each link has been silent."""

from __future__ import annotations

from collections.abc import Iterable

from diag_core.control.context import Context
from diag_core.control.links.states import LinkStates
from diag_core.control.messages import Command, CountReceived, ListFlows, ListPorts
from diag_core.control.notices import Proved, ReportsWanted
from diag_core.control.settings import Settings
from diag_core.control.switches.domain import Domain
from diag_core.control.switches.foreign import ForeignSwitches
from diag_core.control.switches.reports import Reports
from diag_core.control.switches.session import SwitchSession
from diag_core.plan import Plan
from diag_core.rules.model import controller_of, of_plan
from diag_core.search.blame import Doubt, Rules
from diag_core.search.requests import Counters, ReadCounters, View
from diag_core.topology import Link, Port
from diag_core.verdict import Verdict

_INSTALL_WAIT = 2.0  # seconds for which a search waits for a switch that is being given its rules
_ANSWER_WAIT = 0.5  # seconds with no answer, after which such a switch is not waited for
# With no monitor to see a link recover, two silences so many seconds apart count as two.
_LAPSE = 10.0


class Views:
    def __init__(
        self,
        context: Context,
        settings: Settings,
        domain: Domain,
        foreign: ForeignSwitches,
        reports: Reports,
        links: LinkStates,
    ) -> None:
        self._context = context
        self._controller_id = settings.controller_id
        self._grace = settings.restart_grace
        self._lapse = float("inf") if settings.monitor_interval else self._grace + _LAPSE
        self._domain = domain
        self._foreign = foreign
        self._reports = reports
        self._links = links
        self._silent_since: dict[Link, float] = {}  # in awake time
        self._is_plan_new = False

    async def get(self, plan: Plan) -> View:
        domain = self._domain
        if self._is_plan_new:  # yield first, since taking up a large plan has used this turn
            self._is_plan_new = False
            await self._context.sleep(0)
        await self._context.wait_until(lambda: not self._is_installing(), _INSTALL_WAIT)
        own, failed = domain.ready_dpids(), self._links.failed()
        return View(
            domain=own,
            doubts=self._doubts(plan, plan.topology.arcs_from.keys() - own),
            down={each.link: each.reason for each in failed if each.ports_down},
            failed=frozenset(each.link for each in failed if not each.is_held_down),
            one_way={each.link for each in failed if self._links.condition(each.link).one_way},
            symptoms=self._links.symptoms,
            silent_for=self._silent_for(),
            grace=self._grace,
            blocked=self._blocked(plan, self._context.now()),
        )

    async def check_rules(
        self, plan: Plan, view: View, dpids: frozenset[int], since: float
    ) -> dict[int, str]:
        """What has happened to these switches since the view was taken."""
        problems = await self._domain.check_rules(dpids, since)
        for dpid, doubt in self._doubts(plan, dpids & view.doubts.keys()).items():
            if doubt.rules >= Rules.DOUBTED > view.doubts[dpid].rules:
                problems.setdefault(dpid, doubt.reason)
        for link in sorted(self._blocked(plan, since).keys() - view.blocked.keys()):
            for dpid in dpids.intersection(end.dpid for end in link):
                problems.setdefault(dpid, f"has the link {link}, blocked during the search")
        return problems

    async def ask_owners(self, dpids: frozenset[int]) -> dict[int, str]:
        return await self._reports.ask_owners(dpids)

    async def read_counters(self, plan: Plan, request: ReadCounters) -> dict[Port, Counters]:
        switches = filter(None, map(self._domain.get, sorted({p.dpid for p in request.ports})))
        answers = await self._context.gather(self._counters(s, plan, request) for s in switches)
        return {port: counters for answer in answers for port, counters in answer.items()}

    def on_verdict(self, verdict: Verdict, began: float, complete: bool) -> None:
        """Note which switches forward, and time each silence from the search that found it."""
        if self._foreign.on_proved(verdict.healthy, began):
            self._context.notify(Proved())
        now, silent = self._context.awake_time(), self._silent_for()
        kept = [] if complete else [link for link in silent if link not in verdict.healthy]
        self._silent_since = {
            link: now - silent.get(link, 0.0) for link in (*kept, *verdict.awaiting_grace)
        }
        if verdict.awaiting_grace:
            self._context.notify(ReportsWanted())

    def on_plan_changed(self) -> None:
        self._silent_since, self._is_plan_new = {}, True

    def grace_left(self, verdict: Verdict) -> float:
        """Seconds until the first of a verdict's silences has outlasted the grace."""
        silent = self._silent_for()
        longest = max(silent.get(link, 0.0) for link in verdict.awaiting_grace)
        return max(0.0, self._grace - longest) + 0.001

    def doubt_deadlines(self) -> list[float]:
        return [*self._foreign.doubt_deadlines(), *self._domain.unblocking_deadlines()]

    async def _counters(
        self, switch: SwitchSession, plan: Plan, request: ReadCounters
    ) -> dict[Port, Counters]:
        """List the ports too, since a switch need not announce that it has blocked one."""
        ports = sorted(port for port in request.ports if port.dpid == switch.dpid)
        commands: list[Command] = [*(CountReceived(port.port) for port in ports), ListPorts()]
        if request.loopbacks:
            commands.append(ListFlows(of_plan(plan.key)))
        if not (answer := await switch.ask(commands, request.timeout)):
            return {}
        ours = [f for f in answer.flows if controller_of(f.entry.cookie) == self._controller_id]
        return {
            port: Counters(
                answer.received.get(port.port, 0),
                sum(flow.packets for flow in ours if flow.entry.in_port == port.port),
            )
            for port in ports
        }

    def _is_installing(self) -> bool:
        """Whether a switch is about to be ready. One with a dead connection beside it is not."""
        domain, lately = self._domain, self._context.now() - _ANSWER_WAIT
        return any(
            not domain.rivals(switch) and max(switch.connected_at, switch.answered_at) > lately
            for switch in domain.in_state("installing")
        )

    def _blocked(self, plan: Plan, since: float) -> dict[Link, str]:
        return {
            link: self._domain.why_blocked(port)
            for port in (*self._reports.blocked_ports(), *self._domain.blocked_ports(since))
            if (link := plan.topology.link_at.get(port))
        }

    def _silent_for(self) -> dict[Link, float]:
        now = self._context.awake_time()
        ages = ((link, now - since) for link, since in self._silent_since.items())
        return {link: age for link, age in ages if age < self._lapse}

    def _doubts(self, plan: Plan, dpids: Iterable[int]) -> dict[int, Doubt]:
        reported, has_own = self._reports.doubts(plan.plan_id), bool(self._domain.ready_dpids())
        # A switch on which we are a slave counts as foreign, unless it explains an empty domain.
        ours = {
            switch.dpid: Doubt(Rules.INCOMPLETE, switch.reason)
            for switch in self._domain
            if switch.reason and not (has_own and switch.state == "slave")
        }
        theirs = {dpid: Doubt(Rules.DOUBTED, reason) for dpid, reason in reported.items()}
        return {d: ours.get(d) or theirs.get(d) or self._foreign.doubt(d) for d in sorted(dpids)}
