"""One controller. Whoever runs it gives it inputs, performs its outputs, and keeps one timer:

    node.handle(input)                      whenever something happens
    for output in node.poll(): ...          after that, and at `node.deadline()`

Operators' requests are coroutines of `node.api`, which `node.spawn` runs.
"""

from __future__ import annotations

from collections.abc import Callable, Coroutine, Mapping
from typing import Any, TypeVar

from diag_core.control import messages, notices
from diag_core.control.api import Api
from diag_core.control.context import Context
from diag_core.control.coordination.etcd.coordinator import Etcd
from diag_core.control.coordination.etcd.session import Session
from diag_core.control.coordination.etcd.shared_reports import SharedReports
from diag_core.control.coordination.etcd.shared_source import SharedSource
from diag_core.control.coordination.peers import Peers
from diag_core.control.events import Event, EventLog, log_line
from diag_core.control.incidents import Incidents
from diag_core.control.link_report import LinkFindings, LinkReport
from diag_core.control.links.history import HEARTBEAT
from diag_core.control.links.states import LinkStates
from diag_core.control.load import Load
from diag_core.control.measurements import Measurements
from diag_core.control.names import Names
from diag_core.control.operator_state import OperatorState
from diag_core.control.persistence import Folder, Store
from diag_core.control.planning.auto_replan import AutoReplan
from diag_core.control.planning.coordinator import Coordinator
from diag_core.control.planning.discovery import Discovery
from diag_core.control.planning.retirement import Retirement
from diag_core.control.planning.rollout import Rollout
from diag_core.control.planning.topology_source import TopologySource
from diag_core.control.probing.parts import Probing
from diag_core.control.scheduler import Clock, Task
from diag_core.control.settings import Settings
from diag_core.control.status import StatusReport
from diag_core.control.switches.domain import Domain
from diag_core.control.switches.foreign import ForeignSwitches
from diag_core.control.switches.reports import Reports
from diag_core.control.tracing.tracer import Tracer
from diag_core.control.tracing.wiring import Wiring
from diag_core.control.webhook import Webhook
from diag_core.discovery.frames import looks_like_greeting
from diag_core.search.localize import Query
from diag_core.topology import Port
from diag_core.wire import looks_like_probe, without_priority_tag

T = TypeVar("T")

_LOGGED_AS_WARNINGS = (
    *("link_failed", "link_failure_widened", "link_lossy", "link_slow", "link_flapping"),
    *("switch_error", "miswiring", "shared_segment", "cable_looped", "host_port_down"),
)
_LOCAL_CHANGES = notices.SwitchChanged | notices.PlanChanged | notices.StateChanged
_SAVE_HISTORY_SECONDS = 60.0  # a crash can lose this much of the links' history


class Node:
    """Builds the parts of a controller, and routes inputs and notices to them.

    `topology_file` is the content of the file that the settings name, if any. `url` tells
    the operators of other controllers where this one is.
    """

    def __init__(
        self,
        settings: Settings,
        topology_file: bytes | None,
        folder: Folder,
        clock: Clock,
        random_bytes: Callable[[int], bytes],
        build: Mapping[str, str],
        url: str,
    ) -> None:
        context = self._context = Context(clock, random_bytes, self._route)
        names = self._names = Names()
        events = self._events = EventLog(context.time, self._route, names)
        operator = self._operator = OperatorState(context, events)
        store = self._store = Store(context, folder, self._snapshot)
        links = self._links = LinkStates(context, events, clock)
        foreign = self._foreign = ForeignSwitches()
        domain = self._domain = Domain(context, settings.controller_id, events, foreign)
        reports = Reports(context, domain, foreign)
        if settings.etcd:
            session = Session(context, settings, store, url)
            reports = SharedReports(context, settings.controller_id, domain, foreign, session)

        retirement = self._retirement = Retirement(context, domain, foreign, reports)
        rollout = Rollout(context, settings, domain, retirement, store, events, links)
        self._rollout = rollout
        discovery = self._discovery = Discovery(context, settings, domain, rollout, links, events)
        coordinator: Coordinator = (
            Etcd(context, settings, reports, rollout, discovery, operator)
            if isinstance(reports, SharedReports)
            else Peers(context, settings, reports, rollout, discovery, operator, url)
        )
        self._coordinator = coordinator
        auto_replan = AutoReplan(context, discovery, domain, rollout, reports, coordinator)
        source = self._source = (SharedSource if settings.etcd else TopologySource)(
            context, settings, topology_file, rollout, discovery, links, events, coordinator
        )

        probing = self._probing = Probing(
            context, settings, rollout, domain, foreign, reports, links
        )
        monitor, searches = probing.monitor, probing.searches
        webhook = self._webhook = Webhook(context, settings, events, store)

        incidents = self._incidents = Incidents(context, rollout, domain, reports)
        with_warnings = (
            monitor,
            source,
            auto_replan,
            discovery,
            domain,
            incidents,
            coordinator,
            webhook,
        )

        load = self._load = Load(context)
        status = StatusReport(
            *(context, settings, build, rollout, domain, links, probing),
            *(discovery, events, store, coordinator, load),
            more_warnings=[part.warnings for part in with_warnings],
        )
        report = LinkReport(links, operator, names, incidents)
        self._tracer = Tracer(
            *(context, Wiring(domain, rollout, discovery, coordinator, names), events, report),
            search_links=lambda: self.api.localize("localize", Query(mtu=settings.mtu)),
            is_searching=lambda: any(each.kind == "monitor" for each in searches.running()),
            is_monitored=bool(settings.monitor_interval),
        )
        self.api = Api(
            *(context, status, rollout, source, discovery, domain, searches, events),
            *(store, coordinator, operator, report),
            Measurements(context),
            self._tracer,
        )
        self.findings, self._revision = LinkFindings(rollout, source, discovery, links), 0
        self._restore()
        context.repeat("saving the links' history", self._save_history)
        for part in (store, source, retirement, discovery, auto_replan, coordinator, probing):
            part.start()
        webhook.start()

    def handle(self, message: messages.Input) -> None:
        domain = self._domain
        match message:
            case messages.PacketIn(connection, in_port, cookie, frame):
                if not (switch := domain.of(connection)):
                    return
                at, self_test = Port(switch.dpid, in_port), switch.self_test
                frame = without_priority_tag(frame)
                if looks_like_greeting(frame):
                    self_test.on_packet_in(cookie, frame)
                    self._discovery.on_packet_in(at, frame)
                elif looks_like_probe(frame):
                    self._probing.prober.on_packet_in(at, self_test.cookie(cookie), frame)
                else:
                    self._tracer.finder.on_packet_in(at, frame)
            case messages.TableFull():
                domain.on_table_full(message)
            case messages.PacketOutRefused():
                domain.on_packet_out_refused(message)
            case messages.Done():
                self._context.on_done(message)
            case messages.RoleChanged(connection, is_slave):
                if switch := domain.of(connection):
                    switch.on_role(is_slave)
            case messages.Connected():
                domain.on_connected(message)
            case messages.Disconnected(connection):
                domain.on_disconnected(connection)
            case messages.PortChanged():
                domain.on_port_changed(message)
            case messages.Rejected(reason):
                domain.on_rejected(reason)
            case messages.Overloaded():
                self._load.on_overloaded(message)
            case messages.PacketInsDropped():
                self._load.on_dropped(message)

    def poll(self) -> list[messages.Output]:
        self._context.run()
        if (revision := self.findings.revision()) != self._revision:
            self._revision = revision
            self._context.emit(messages.LinksChanged())
        return self._context.take_outputs()

    def deadline(self) -> float | None:
        """When `poll` next has something to do, by the monotonic clock. It may have passed."""
        return self._context.now() if self._context.has_outputs() else self._context.deadline()

    def spawn(self, request: Coroutine[Any, Any, T]) -> Task[T]:
        return self._context.spawn(request)

    async def save(self) -> str | None:
        """Return why the state could not be saved, if it could not."""
        self._store.mark_dirty()  # the links' history has always grown since the last write
        return await self._store.flush()

    async def leave(self) -> None:
        await self._coordinator.leave()

    def close(self) -> None:
        self._context.close()

    def _route(self, notice: notices.Notice) -> None:
        if isinstance(
            notice, _LOCAL_CHANGES | notices.OperatorStateChanged | notices.ChecksChanged
        ):
            self._coordinator.on_local_change()
        match notice:
            case notices.EventAdded(event):
                self._announce(event)
                self._discovery.on_event(event)
                self._incidents.on_event(event)
                self._webhook.on_event(event)
            case notices.SwitchChanged(dpid):
                self._learn_port_names(dpid)
                self._incidents.on_switch_changed(dpid)
                self._probing.on_switch_changed(dpid)
                self._discovery.on_switch_changed(dpid)
                self._tracer.hosts.on_switch_changed(dpid)
                self._retirement.reconsider()
            case notices.RulesWritten(dpid):
                self._discovery.on_rules_written(dpid)
            case notices.PortUpdated(port):
                self._learn_port_names(port.dpid)
                self._probing.on_port_updated(port)
                self._discovery.on_port_updated(port)
                self._tracer.hosts.on_port_updated(port)
            case notices.PlanChanged(erased):
                # The links follow the new topology first, since the parts after them read their
                # states. The topology's source comes last, since it may begin the next change.
                self._discovery.erase(erased)
                topology = plan.topology if (plan := self._rollout.plan) else None
                self._names.on_plan_changed(topology)
                self._links.cover(topology.links if topology else ())
                self._operator.on_plan_changed(topology)
                self._apply_operator_state()
                self._probing.on_plan_changed()
                self._discovery.on_plan_changed()
                self._source.on_plan_changed()
            case notices.Proved() | notices.ReportChanged():
                self._retirement.reconsider()
                self._store.mark_dirty()
            case notices.StateChanged():
                self._store.mark_dirty()
            case notices.OperatorStateChanged():
                self._apply_operator_state()
                self._store.mark_dirty()
            case notices.SearchWanted(links):
                self._probing.monitor.request_search(links)
            case notices.ReportsWanted():
                self._coordinator.poll_now()

    def _learn_port_names(self, dpid: int) -> None:
        if switch := self._domain.get(dpid):
            self._names.on_ports(dpid, switch.ports)

    def _apply_operator_state(self) -> None:
        self._names.on_named(self._operator.names)
        if plan := self._rollout.plan:
            self._links.set_maintenance(self._operator.links_under_maintenance(plan.topology))

    async def _save_history(self) -> None:
        for _ in range(round(_SAVE_HISTORY_SECONDS / HEARTBEAT)):
            self._links.history.on_alive()
            await self._context.sleep(HEARTBEAT)
        if self._rollout.plan:
            self._store.mark_dirty()

    def _announce(self, event: Event) -> None:
        is_alarm = event["type"] in _LOGGED_AS_WARNINGS
        self._context.emit(messages.Log("warning" if is_alarm else "info", log_line(event)))
        self._context.emit(messages.Publish(event))
        self._store.mark_dirty()

    def _snapshot(self) -> dict[str, Any]:
        return {
            "topology_source": self._rollout.source,
            "settings": self._source.basis,
            "cabling": self._discovery.rows(),
            "links": self._links.to_json(),
            "history": self._links.history.to_json(),
            "operator": self._operator.to_json(),
            "events": self._events.after(0),
            "last_event_id": self._events.last_id,
            "switches": self._incidents.to_json(),
            "foreign": self._foreign.to_json(),
            "kept_plans": self._retirement.to_json(),
            "webhook_done": self._webhook.to_json(),
            **self._coordinator.to_json(),
        }

    def _restore(self) -> None:
        """Read each part of the state by itself, so that damage to one loses no other."""
        plan, read = self._store.load_plan(), self._store.load_state()
        read(lambda state: self._events.restore(state["events"], state.get("last_event_id", 0)))
        read(lambda state: self._webhook.restore(state.get("webhook_done")))
        if self._store.may_lack_events():
            self._events.skip_unsaved_ids()
        read(lambda state: self._links.history.restore(state.get("history", [])))
        read(lambda state: self._links.restore(state["links"]))
        read(self._operator.restore)
        read(lambda state: self._retirement.restore(dict(state.get("kept_plans", {}))))
        read(lambda state: self._incidents.restore(state.get("switches", ())))
        read(self._coordinator.restore)
        read(lambda state: self._foreign.restore(state.get("foreign"), self._context.now()))

        def read_source(state: dict[str, Any]) -> tuple[str, dict[str, Any]]:
            self._discovery.restore(state["cabling"])
            return state["topology_source"], dict(state["settings"])

        self._source.restore(plan, read(read_source))
