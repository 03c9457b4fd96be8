"""One connected switch, and the loop that keeps our rules on it.

The loop never assumes what the switch holds. It lists our flows, adds those that are missing, and
confirms them with a barrier, so connecting, restarting, replanning and repairing are one case.
"""

from __future__ import annotations

from collections.abc import Sequence
from time import monotonic
from typing import Any, Literal, Protocol

from eventlet.semaphore import Semaphore

from diag_core.rules.model import ALL_OURS, Kind, Rule
from ryu_apps.framework import ofproto
from ryu_apps.green import Flag, repeat, sleep
from ryu_apps.switches import openflow
from ryu_apps.switches.connection import Answer, Connection, NoAnswer
from ryu_apps.switches.openflow import Message
from ryu_apps.switches.table import NO_PLAN, Orders, Table

State = Literal["ready", "installing", "slave", "refused", "conflict", "silent", "purged"]

# Open vSwitch answers a barrier before its datapath has dropped what it cached from the old rules.
SETTLE = 0.2
_ANSWER_TIMEOUT = 3.0
_WRITE_TIMEOUT = 30.0  # some hardware adds only tens of rules a second
_GIVE_UP = 30.0  # seconds of silence after which the connection is taken for dead
_BATCH = 256
_RETRY_REFUSED = 30.0  # seconds, doubled with each retry
_RETRY_UNLISTED = 0.5  # sooner, since the rules may only have been lost again at once
_LAST_RETRY = 960.0


class Owner(Protocol):
    orders: Orders

    @property
    def check_interval(self) -> float: ...

    def rivals(self, switch: Switch) -> list[Switch]: ...

    def changed(self, switch: Switch, before: State) -> None: ...

    def repaired(self, switch: Switch, rules: int) -> None: ...


class Switch:
    def __init__(self, connection: Connection, owner: Owner) -> None:
        self.connection = connection
        self.dpid: int = connection.datapath.id
        self.state: State = "installing"
        self.reason: str | None = "is still being given its rules"
        self.rule_count = 0
        self.confirmed: set[int] = set()  # the keys of the plans whose rules are all in place
        self.refusals: dict[int, str] = {}  # why other plans' rules are not
        self.unlisted = False  # it took our rules without complaint, but does not list them
        self.written_at = float("-inf")
        self.connected_at, self.answered_at = monotonic(), float("-inf")
        self.obeyed: Orders | None = None
        self._owner = owner
        self._slave = False
        self._silent_since: float | None = None
        self._swept: Orders | None = None
        self._listed: int | None = None
        self._retry_at, self._retries = 0.0, 0
        self._lock = Semaphore()
        self._wake = Flag()
        self._wake.set()
        repeat(self._step, lambda: connection.is_open)

    @property
    def ports(self) -> dict[int, Any]:
        ports: dict[int, Any] = self.connection.datapath.ports
        return ports

    def wake(self) -> None:
        self._wake.set()

    def reorder(self) -> None:
        """The orders have changed, which is reason enough to try refused rules again."""
        self.confirmed &= set(self._owner.orders.keys)
        self.refusals.clear()
        self._retry_at = 0.0
        self.update()
        self.wake()

    def on_message(self, message: Any) -> None:
        """Any app's role request, and any refusal for being a slave, tells us our role."""
        if message.msg_type == ofproto.OFPT_ROLE_REPLY:
            self._set_slave(message.role == ofproto.OFPCR_ROLE_SLAVE)
        elif message.msg_type == ofproto.OFPT_ERROR and openflow.says_slave(message):
            self._set_slave(True)
        self.connection.on_reply(message)

    def sync(self) -> None:
        """Compare the table with the orders, and mend it."""
        with self._lock:
            orders = self._owner.orders
            try:
                self._obey(orders)
            except NoAnswer:
                self._silent_since = self._silent_since or monotonic()
            self.obeyed = orders
            for each in (self, *self._owner.rivals(self)):
                each.update()

    def update(self) -> None:
        before = self.state
        self.state, self.reason = self._assess()
        if self.state != before and self.connection.is_open:
            self._owner.changed(self, before)

    def _assess(self) -> tuple[State, str | None]:
        orders = self._owner.orders
        needed = orders.keys[:2]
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
            addresses = " and ".join(sorted(each.connection.address for each in claimants))
            return "conflict", f"has a dpid that more than one switch claims, from {addresses}"
        if self._slave:
            return "slave", "has this controller in the slave role"
        if refusal := next(filter(None, map(self.refusals.get, needed)), None):
            return "refused", refusal
        if orders.purged:
            return "purged", "had its rules removed by the operator"
        if not self.confirmed.issuperset(needed):
            return "installing", "is still being given its rules"
        return "ready", "does not list the rules that it accepted" if self.unlisted else None

    def _set_slave(self, slave: bool) -> None:
        if slave != self._slave:
            self._slave = slave
            self.confirmed.clear()
            self.update()
            self.wake()

    def _step(self) -> None:
        woken = self._wake.wait(self._owner.check_interval)
        self._wake.clear()
        if self.connection.is_open and (woken or not self._seems_unchanged()):
            self.sync()
        if self._silent_since is not None:
            hopeless = monotonic() - self._silent_since > _GIVE_UP
            if hopeless or self._owner.rivals(self):  # the rival is this switch, restarted
                self.connection.datapath.close()

    def _seems_unchanged(self) -> bool:
        """The cheap, periodic check: our role, and the number of our flows."""
        if self._silent_since is not None or 0 < self._retry_at <= monotonic():
            return False
        try:
            answer = self._ask([openflow.ASK_ROLE, openflow.count_flows(ALL_OURS)])
        except NoAnswer:
            return False
        return self._slave or list(map(openflow.read_count, answer.parts)) == [self._listed]

    def _obey(self, orders: Orders) -> None:
        table = self._read()
        if self._slave or self._owner.rivals(self):
            self.confirmed.clear()
            return
        if orders.purged:
            self._purge(orders, table)
            return
        groups = orders.rules(self.dpid, self.ports)
        tidying = [m for key in groups for m in table.delete_guards_but(self.ports, key)]
        if orders.spare is not None and self._swept is not orders:
            tidying += table.delete_plans_but([*groups, *orders.spare])
            self._swept = orders
        if tidying:
            self._write(tidying)
            table = self._read()
        missing = {key: table.missing(rules) for key, rules in groups.items()}
        self.unlisted = self.unlisted and any(missing.values())
        if any(missing.values()) and monotonic() >= self._retry_at:
            table = self._install(table, groups, missing)
        else:
            self._note_losses(missing)
            self._confirm([key for key in groups if not missing[key]])
            if not any(missing.values()):
                self._retry_at, self._retries = 0.0, 0
            elif not (self.refusals or self.unlisted):
                self._retry_at = 0.0
                self.wake()
        self.rule_count = sum(len(rules) - len(table.missing(rules)) for rules in groups.values())
        self.written_at = table.written_at(orders.keys[1] if orders.plans else NO_PLAN)

    def _purge(self, orders: Orders, table: Table) -> None:
        """Once only: another controller of this switch may put its rules back."""
        self.confirmed.clear()
        if self._swept is not orders:
            if error := self._write([openflow.delete_flows(ALL_OURS)]):
                self.refusals[NO_PLAN] = f"refused to remove our rules: {error}"
            self._swept, self.rule_count = orders, table.size if error else 0

    def _note_losses(self, missing: dict[int, list[Rule]]) -> int:
        """Withdraw the confirmation of plans that lost rules. A new port's guard is no loss."""
        total = 0
        for key in self.confirmed & missing.keys() if not self.unlisted else ():
            if lost := sum(rule.kind != Kind.GUARD or key == NO_PLAN for rule in missing[key]):
                self.confirmed.discard(key)
                total += lost
        self.update()
        return total

    def _install(
        self, table: Table, groups: dict[int, list[Rule]], missing: dict[int, list[Rule]]
    ) -> Table:
        lost = self._note_losses(missing)
        refusals = {}
        for key, rules in missing.items():
            messages = [openflow.add_flow(rule) for rule in rules]
            error = self._write(messages)
            if error and (room := table.delete_plans_but(groups)):
                error = self._write(room + messages)
            if error:
                refusals[key] = f"refused our rules: {error}"
        if not self.confirmed.issuperset(groups.keys() - refusals.keys()):
            sleep(SETTLE)
        table = self._read()
        if self._slave:
            return table
        accepted = [key for key in groups if key not in refusals]
        self.refusals = refusals
        self.confirmed -= refusals.keys()
        self._confirm(accepted)
        still_missing = any(table.missing(groups[key]) for key in accepted)
        if refusals or still_missing:
            delay = (_RETRY_REFUSED if refusals else _RETRY_UNLISTED) * 2**self._retries
            self._retry_at = monotonic() + min(delay, _LAST_RETRY)
            self._retries += delay < _LAST_RETRY
        else:
            self._retry_at, self._retries = 0.0, 0
        self.unlisted = still_missing
        if lost and not refusals:
            self._owner.repaired(self, lost)
        return table

    def _confirm(self, keys: list[int]) -> None:
        self.confirmed |= set(keys) & set(self._owner.orders.keys)
        for key in keys:
            self.refusals.pop(key, None)

    def _read(self) -> Table:
        asked_at = monotonic()
        parts = self._ask([openflow.ASK_ROLE, openflow.list_flows(ALL_OURS)]).parts
        table = Table([flow for part in parts for flow in openflow.read_flows(part)], asked_at)
        self._listed = table.size
        return table

    def _write(self, messages: Sequence[Message]) -> str | None:
        """Send flow-mods in batches, each behind a barrier, and stop at the first refusal."""
        for first in range(0, len(messages), _BATCH):
            if errors := self._ask(messages[first : first + _BATCH], _WRITE_TIMEOUT).errors:
                return openflow.describe_error(errors[0])
        return None

    def _ask(self, messages: Sequence[Message], timeout: float = _ANSWER_TIMEOUT) -> Answer:
        asked_at = monotonic()
        answer = self.connection.ask(messages, timeout)
        self.answered_at = asked_at
        if self._silent_since is not None:
            self._silent_since = None
            self.update()
            self.wake()  # for whatever the silence kept from being done
        return answer
