"""One connected switch, and the loop that keeps our rules on it.

The loop never assumes what the switch holds. It lists our flows, adds those that are missing, and
confirms them with a barrier, so connecting, restarting, replanning and repairing are one case.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, Protocol

from diag_core.control.backoff import Backoff, Retry
from diag_core.control.context import Context
from diag_core.control.messages import (
    TABLE_FULL,
    AddFlow,
    AskRole,
    Command,
    Connected,
    CountFlows,
    CountRules,
    DeleteFlows,
    ListFlows,
    ListPorts,
    SwitchAnswer,
)
from diag_core.control.scheduler import Flag, Lock
from diag_core.control.switches.connection import Connection, NoAnswer
from diag_core.control.switches.features import explain_refusal
from diag_core.control.switches.flow_table import NO_PLAN, DesiredState, FlowTable, delete_plans
from diag_core.control.switches.other_rules import OtherRules
from diag_core.control.switches.self_test import SelfTest
from diag_core.rules.model import ALL_OURS, CONTROLLER, Kind, Rule
from diag_core.topology.model import MAX_PORT

State = Literal["ready", "installing", "slave", "refused", "conflict", "silent", "purged"]

# Seconds to wait before new rules are trusted. Open vSwitch answers a barrier before its datapath
# has dropped what it cached from the old ones.
SETTLE = 0.2
_ANSWER_TIMEOUT = 3.0  # seconds
_WRITE_TIMEOUT = 30.0  # seconds for a batch; some hardware adds only tens of rules a second
_MAX_SILENCE_SECONDS = 30.0  # after which the connection is taken for dead and closed
_FLOW_MODS_PER_BATCH = 256
_RETRY_REFUSED = Backoff(30.0, 960.0)
# For rules that were accepted but are not listed. Sooner, as they may just have been lost again.
_RETRY_UNLISTED = Backoff(0.5, 960.0)
# For a switch that is silent or fails its self-test, where the periodic check would come later.
_RECHECK = Backoff(1.0, 8.0)
_REFUSAL_MEMORY_SECONDS = 60.0  # for which a port counts as refusing packet-outs


class Owner(Protocol):
    """What a session needs of the `Domain`."""

    desired: DesiredState

    @property
    def check_interval(self) -> float: ...

    async def wait_turn(self) -> None: ...

    def rivals(self, switch: SwitchSession) -> list[SwitchSession]: ...

    def on_first_listing(self, switch: SwitchSession) -> None: ...

    def on_written(self, switch: SwitchSession) -> None: ...

    def on_state_changed(self, switch: SwitchSession, before: State) -> None: ...

    def on_port_updated(self, switch: SwitchSession, number: int) -> None: ...

    def on_repaired(self, switch: SwitchSession, rules: int) -> None: ...


class SwitchSession:
    def __init__(self, context: Context, connected: Connected, owner: Owner) -> None:
        self.dpid = connected.dpid
        self.address = connected.address
        self.ports = dict(connected.ports)
        self.state: State = "installing"
        self.reason: str | None = "is still being given its rules"
        self.rule_count = 0
        self.refusals: dict[int, str] = {}  # why a plan's rules are not in place, by its key
        self.plans_held: dict[int, int] = {}  # by key, the packets that each plan's rules matched
        self.is_shared = False  # it holds another controller's loopback rules
        self.written_at = float("-inf")
        self.connected_at, self.answered_at = context.now(), float("-inf")
        self.applied: DesiredState | None = None
        self.self_test = SelfTest(context, self._ask)
        self.others = OtherRules(context, self.dpid, self._ask)
        self._context = context
        self._connection = Connection(context, connected)
        self._owner = owner
        self._confirmed: set[int] = set()  # the keys of the plans whose rules are all in place
        self._has_unlisted_rules = (
            False  # it took our rules without complaint, but does not list them
        )
        self._refused_at: dict[int, float] = {}  # by port, when a packet-out was last refused
        self._to_retest: set[int] = set()  # the refusing ports that probes need
        self._is_slave = False
        self._silent_since: float | None = None
        self._cleaned_for: DesiredState | None = None  # old rules were deleted for this one
        self._listed_count: int | None = None  # how many of our flows it last listed
        self._retry_at, self._retries = 0.0, 0
        self._recheck = Retry(_RECHECK)
        self._lock = Lock(context)
        self._sync_wanted = Flag(context)
        self._sync_wanted.set()
        context.repeat(f"reconciling switch {self.dpid}", self._step, lambda: self.is_open)

    @property
    def is_open(self) -> bool:
        return self._connection.is_open

    @property
    def hands_over_frames(self) -> bool:
        """Whether it has the rules that belong to no plan, even if it lacks a plan's."""
        return NO_PLAN in self._confirmed and self.state in ("ready", "installing", "refused")

    def send_packet(self, port: int, frame: bytes, in_port: int = CONTROLLER) -> None:
        self._connection.send(self.self_test.packet_out(port, frame, in_port))

    def why_unusable(self, port: int) -> str | None:
        """Why no frame of ours can leave by a port that is up."""
        if self.ports[port].is_blocked:
            return "blocked"
        since = self._context.now() - _REFUSAL_MEMORY_SECONDS
        return "packet-outs refused" if self._refused_at.get(port, since) > since else None

    async def ask(self, commands: Sequence[Command], timeout: float) -> SwitchAnswer | None:
        """None if there is no answer. One shows that the switch has acted on all sent before."""
        try:
            answer = await self._connection.ask(commands, timeout)
        except NoAnswer:
            return None
        self._note_blocking(answer)
        return answer

    def request_sync(self) -> None:
        self._sync_wanted.set()

    def on_closed(self) -> None:
        self._connection.is_open = False
        self.request_sync()

    def on_desired_changed(self) -> None:
        """Reconcile with the new desired state, and try any refused rules again at once."""
        self._confirmed &= set(self._owner.desired.keys)
        self.refusals.clear()
        self._retry_at = 0.0
        self.update()
        self.request_sync()

    def on_packet_out_refused(self, port: int, is_needed: bool) -> bool:
        """Return whether a probe may be lost for a reason that the port does not show."""
        since = self._context.now() - _REFUSAL_MEMORY_SECONDS
        self._refused_at = {k: at for k, at in self._refused_at.items() if at > since}
        self._refused_at[port] = self._context.now()
        if not (is_needed and (port > MAX_PORT or self._forwards(port))):
            return False
        self._to_retest.add(port)
        self.request_sync()
        return True

    def on_role(self, is_slave: bool) -> None:
        if is_slave != self._is_slave:
            self._is_slave = is_slave
            self.self_test.has_run = False
            self._confirmed.clear()
            self.update()
            self.request_sync()

    async def sync(self) -> None:
        """Compare the table with the desired state, and mend it."""
        async with self._lock:
            await self._owner.wait_turn()
            desired = self._owner.desired
            try:
                await self._reconcile(desired)
                await self._check_other_rules(is_urgent=True)
                await self._run_self_test()
            except NoAnswer:
                if self._silent_since is None:
                    self._silent_since = self._context.now()
            self.applied = desired
            for each in (self, *self._owner.rivals(self)):
                each.update()

    def update(self) -> None:
        before = self.state
        self.state, self.reason = self._derive_state()
        if self.state != before and self.is_open:
            self._owner.on_state_changed(self, before)

    def _derive_state(self) -> tuple[State, str | None]:
        desired = self._owner.desired
        needed = desired.keys[:2]
        rivals = self._owner.rivals(self)
        if self._silent_since is not None:
            if rivals:  # this connection is about to be closed
                return "installing", "has connected a second time"
            return "silent", "is connected but does not answer"
        if rivals:
            claimants = (self, *rivals)
            newest = max(each.connected_at for each in claimants)
            if any(each.answered_at < newest for each in claimants):
                return "installing", "has connected a second time"
            addresses = " and ".join(sorted(each.address for each in claimants))
            return "conflict", f"has a dpid that more than one switch claims, from {addresses}"
        if self._is_slave:
            return "slave", "has this controller in the slave role"
        if refusal := next(filter(None, map(self.refusals.get, needed)), None):
            return "refused", refusal
        if desired.purged:
            return "purged", "had its rules removed by the operator"
        if rule := self.others.interceptors.everywhere:
            return "refused", f"has another app's rule that takes our probes ({rule})"
        if self.self_test.has_run and self.self_test.problem:
            return "refused", self.self_test.problem
        if not (
            self._confirmed.issuperset(needed)
            and (self.self_test.has_run or self._has_unlisted_rules)
        ):
            return "installing", "is still being given its rules"
        return (
            "ready",
            "does not list the rules that it accepted" if self._has_unlisted_rules else None,
        )

    async def _step(self) -> None:
        is_wanted = await self._sync_wanted.wait(self._next_check())
        self._sync_wanted.clear()
        if self.is_open and (is_wanted or not await self._seems_unchanged()):
            await self.sync()
        if self._silent_since is not None:
            is_dead = self._context.now() - self._silent_since > _MAX_SILENCE_SECONDS
            # A second connection with its dpid means that the switch has restarted.
            if is_dead or self._owner.rivals(self):
                self._connection.hang_up()

    def _next_check(self) -> float:
        """Seconds. Checks are rare in a large network, but a switch in trouble cannot wait."""
        interval = self._owner.check_interval
        if self._silent_since is not None or self.self_test.problem:
            return min(interval, self._recheck.failed())
        self._recheck.reset()
        if self._retry_at:
            return min(interval, max(_RECHECK.first, self._retry_at - self._context.now()))
        return interval

    async def _seems_unchanged(self) -> bool:
        """The cheap, periodic check: our role, the ports, and the number of our flows."""
        if self._silent_since is not None or 0 < self._retry_at <= self._context.now():
            return False
        if self.self_test.problem:  # test it again, since it may pass now
            return False
        await self._owner.wait_turn()
        try:
            answer = await self._ask([AskRole(), ListPorts(), CountFlows(ALL_OURS), CountRules()])
            async with self._lock:
                await self._check_other_rules(is_urgent=False)
        except NoAnswer:
            return False
        return self._is_slave or answer.flow_count == self._listed_count

    async def _reconcile(self, desired: DesiredState) -> None:
        table = await self._read()
        if self._is_slave or self._owner.rivals(self):
            self._confirmed.clear()
            return
        if desired.purged:
            await self._purge(desired, table)
            return
        await self._owner.wait_turn()  # many replies may come at once, and compiling takes long
        groups = desired.rules(self.dpid, self.ports)
        deletions = [m for key in groups for m in table.delete_guards_but(self.ports, key)]
        # Delete old rules only once, or we would fight a controller that puts them back.
        if self._cleaned_for is not desired:
            deletions += table.delete_old_loopbacks(desired.controller_id)
            deletions += delete_plans(desired.retired & self.plans_held.keys())
            self._cleaned_for = desired
        if deletions:
            await self._write(deletions)
            table = await self._read()
        missing = {key: table.missing(rules) for key, rules in groups.items()}
        self._has_unlisted_rules = self._has_unlisted_rules and any(missing.values())
        if any(missing.values()) and self._context.now() >= self._retry_at:
            table = await self._install(desired, groups, missing)
        else:
            self._note_losses(missing)
            self._confirm([key for key in groups if not missing[key]])
            if not any(missing.values()):
                self._retry_at, self._retries = 0.0, 0
            elif not (self.refusals or self._has_unlisted_rules):
                self._retry_at = 0.0
                self.request_sync()
        self.rule_count = sum(len(rules) - len(table.missing(rules)) for rules in groups.values())
        self.written_at = table.written_at(desired.keys[1] if desired.plans else NO_PLAN)

    async def _check_other_rules(self, is_urgent: bool) -> None:
        before, desired = self.others.interceptors, self._owner.desired
        is_probed = not (desired.purged or self._is_slave)
        await self.others.check(
            desired.plans if is_probed else (), self._listed_count or 0, is_urgent
        )
        if (after := self.others.interceptors) != before:
            self.update()
            for number in sorted(before.by_port.keys() ^ after.by_port.keys()):
                self._owner.on_port_updated(self, number)

    async def _run_self_test(self) -> None:
        test = self.self_test
        if NO_PLAN not in self._confirmed or self._has_unlisted_rules:
            return
        if not test.has_run or test.problem or self._to_retest:
            ports, self._to_retest = set(filter(self._forwards, self._to_retest)), set()
            await test.run(sorted(ports))
            if test.problem:
                self._to_retest |= ports
            if not test.has_run or self._is_slave:
                test.has_run = False
                self.request_sync()

    def _forwards(self, number: int) -> bool:
        port = self.ports.get(number)
        return bool(port and port.is_up and not port.is_blocked)

    async def _purge(self, desired: DesiredState, table: FlowTable) -> None:
        """Delete all our rules, but only once: another controller may put its own back."""
        self._confirmed.clear()
        if self._cleaned_for is not desired:
            if error := await self._write([DeleteFlows(ALL_OURS)]):
                self.refusals[NO_PLAN] = f"refused to remove our rules: {error}"
            self._cleaned_for, self.rule_count = desired, table.size if error else 0

    def _note_losses(self, missing: dict[int, list[Rule]]) -> int:
        """Withdraw the confirmation of plans that lost rules. A new port's guard is no loss."""
        total = 0
        for key in self._confirmed & missing.keys() if not self._has_unlisted_rules else ():
            if lost := sum(rule.kind != Kind.GUARD or key == NO_PLAN for rule in missing[key]):
                self._confirmed.discard(key)
                total += lost
        self.update()
        return total

    async def _install(
        self, desired: DesiredState, groups: dict[int, list[Rule]], missing: dict[int, list[Rule]]
    ) -> FlowTable:
        lost = self._note_losses(missing)
        refusals = {}
        for key, rules in missing.items():
            commands: list[Command] = [AddFlow(rule) for rule in rules]
            error = await self._write(commands)
            # Make room by deleting unprotected plans, but never for a plan that is only staged.
            room = delete_plans(self.plans_held.keys() - groups - desired.protected)
            if error and room and key in desired.keys[:2]:
                error = await self._write([*room, *commands])
            if error and error != TABLE_FULL and not self._is_slave:
                error = await explain_refusal(self._write, rules, error)
            if error:
                refusals[key] = f"refused our rules: {error}"
        if not self._confirmed.issuperset(groups.keys() - refusals.keys()):
            self._owner.on_written(self)
            await self._context.sleep(SETTLE)
        table = await self._read()
        if self._is_slave:
            return table
        accepted = [key for key in groups if key not in refusals]
        self.refusals = refusals
        self._confirmed -= refusals.keys()
        self._confirm(accepted)
        still_missing = any(table.missing(groups[key]) for key in accepted)
        if refusals or still_missing:
            self._retries += 1
            backoff = _RETRY_REFUSED if refusals else _RETRY_UNLISTED
            self._retry_at = self._context.now() + backoff.delay(self._retries)
        else:
            self._retry_at, self._retries = 0.0, 0
        if desired is not self._owner.desired:  # it changed meanwhile, so try again at once
            self._retry_at = 0.0
        self._has_unlisted_rules = still_missing
        if lost and not refusals:
            self._owner.on_repaired(self, lost)
        return table

    def _confirm(self, keys: list[int]) -> None:
        self._confirmed |= set(keys) & set(self._owner.desired.keys)
        for key in keys:
            self.refusals.pop(key, None)

    async def _read(self) -> FlowTable:
        asked_at = self._context.now()
        ports = [] if self.applied is None else [ListPorts()]  # the handshake has just done so
        answer = await self._ask([AskRole(), *ports, ListFlows(ALL_OURS), CountRules()])
        table = FlowTable(answer.flows, asked_at)
        is_first = self._listed_count is None
        self._listed_count, self.plans_held = table.size, table.packets_by_plan()
        self.is_shared = bool(table.controllers() - {self._owner.desired.controller_id})
        if is_first:
            self._owner.on_first_listing(self)
        return table

    async def _write(self, commands: Sequence[Command]) -> str | None:
        """Send flow-mods in batches, each behind a barrier, and stop at the first refusal."""
        for first in range(0, len(commands), _FLOW_MODS_PER_BATCH):
            answer = await self._ask(commands[first : first + _FLOW_MODS_PER_BATCH], _WRITE_TIMEOUT)
            if answer.errors:
                return answer.errors[0]
        return None

    async def _ask(
        self, commands: Sequence[Command], timeout: float = _ANSWER_TIMEOUT
    ) -> SwitchAnswer:
        asked_at = self._context.now()
        answer = await self._connection.ask(commands, timeout)
        self.answered_at = asked_at
        if answer.rule_counts is not None:
            self.others.on_counted(answer.rule_counts)
        self._note_blocking(answer)
        if self._silent_since is not None:
            self._silent_since = None
            self.update()
            self.request_sync()  # catch up on what was not done during the silence
        return answer

    def _note_blocking(self, answer: SwitchAnswer) -> None:
        for number, is_blocked in (answer.blocked or {}).items():
            if (port := self.ports.get(number)) and port.is_blocked != is_blocked:
                self.ports[number] = port._replace(is_blocked=is_blocked)
                self._owner.on_port_updated(self, number)
