"""Builds the parts that send probes, and connects them."""

from __future__ import annotations

from diag_core.control.context import Context
from diag_core.control.links.states import LinkStates
from diag_core.control.planning.rollout import Rollout
from diag_core.control.probing.bursts import Bursts
from diag_core.control.probing.inspector import Inspector
from diag_core.control.probing.monitor import Monitor
from diag_core.control.probing.pacer import Pacer
from diag_core.control.probing.ports import report_ports, report_switch
from diag_core.control.probing.prober import Prober
from diag_core.control.probing.runner import Tools
from diag_core.control.probing.searches import Searches
from diag_core.control.probing.slow_links import SlowLinks
from diag_core.control.probing.views import Views
from diag_core.control.settings import Settings
from diag_core.control.switches.domain import Domain
from diag_core.control.switches.foreign import ForeignSwitches
from diag_core.control.switches.reports import Reports
from diag_core.search.timing import Timing
from diag_core.topology import Port


class Probing:
    def __init__(
        self,
        context: Context,
        settings: Settings,
        rollout: Rollout,
        domain: Domain,
        foreign: ForeignSwitches,
        reports: Reports,
        links: LinkStates,
    ) -> None:
        self.timing = Timing(settings.min_timeout)
        self.prober = Prober(context, settings, domain)
        views, pacer = (
            Views(context, settings, domain, foreign, reports, links),
            Pacer(context, settings),
        )
        tools = Tools(context, rollout, domain, links, views, self.timing, pacer, self.prober)
        self.searches = Searches(tools, settings)
        bursts = Bursts(tools, settings)
        inspector = Inspector(tools, settings, bursts)
        self.monitor = Monitor(tools, settings, self.searches, inspector)
        self._tools, self._inspector = tools, inspector
        self._loops = inspector, SlowLinks(tools, bursts, self.monitor), self.monitor

    def start(self) -> None:
        for each in self._loops:
            each.start()

    def on_plan_changed(self) -> None:
        """The links must have followed the new topology first."""
        self.timing.keep_only(self._tools.links.covers)
        for part in (self._tools.views, self.searches, self.monitor, self._inspector):
            part.on_plan_changed()
        for switch in self._tools.domain:
            report_switch(self._tools, switch.dpid)

    def on_switch_changed(self, dpid: int) -> None:
        report_switch(self._tools, dpid)
        self.monitor.request_search()

    def on_port_updated(self, port: Port) -> None:
        report_ports(self._tools, [port])
