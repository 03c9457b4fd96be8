"""Makes the discovered cabling the topology."""

from __future__ import annotations

from collections.abc import Callable
from time import monotonic

from diag_core.errors import InputError
from diag_core.topology import Topology
from ryu_apps.discovery import Discovery
from ryu_apps.green import repeat, sleep
from ryu_apps.plans import Busy, Plans
from ryu_apps.switches.domain import Domain

_TICK = 0.1
_QUIET = 1.5
_RETRY = 60.0
_NOT_IN_USE = "the discovered topology is not in use"


class Adoption:
    """`obstacle` says why a new plan would do harm just now, if it would."""

    def __init__(
        self, discovery: Discovery, domain: Domain, plans: Plans, obstacle: Callable[[], str | None]
    ) -> None:
        self.waiting: str | None = None
        self._discovery = discovery
        self._domain = domain
        self._plans = plans
        self._obstacle = obstacle
        self._adopted: tuple[str, object] | None = None
        self._refused: str | None = None
        self._retry_at = 0.0

    def start(self) -> None:
        repeat(self.step)

    def step(self) -> None:
        """Plan the cabling once it has been quiet for a while."""
        sleep(_TICK)
        if self._refused not in (None, self._discovery.cabling.digest()):
            self._refused, self._retry_at = None, 0.0
        plans, due = self._plans, max(self._discovery.changed_at + _QUIET, self._retry_at)
        if not self._discovery.is_on:
            self.waiting = None
            return
        if self._domain.orders.purged or monotonic() < due:
            return
        if self._adopted == (self._discovery.cabling.digest(), plans.current):
            return
        try:
            with plans.turn():
                self._replan()
        except Busy:
            pass
        except (InputError, RuntimeError) as error:
            plans.error = f"{_NOT_IN_USE}: {error}"
            self._retry_at = monotonic() + _RETRY
            self._refused = self._discovery.cabling.digest()

    def _replan(self) -> None:
        plans, digest, links = (
            self._plans,
            self._discovery.cabling.digest(),
            self._discovery.cabling.links(),
        )
        self.waiting = None
        if (
            self._discovery.is_on
            and links
            and not (plans.plan and set(plans.plan.topology.links) == links)
        ):
            if plans.plan and (obstacle := self._obstacle()):
                self.waiting = f"a change of cabling is not yet adopted: {obstacle}"
                self._retry_at = monotonic() + _QUIET
                return
            dpids = {end.dpid for link in links for end in link}
            known = plans.plan.topology.switches if plans.plan else ()
            topology = Topology.build(links, (each for each in known if each.dpid in dpids))
            plans.adopt(plans.make(topology), "discovery", f"discovery found {len(links)} links")
        elif plans.error and plans.error.startswith(_NOT_IN_USE):
            plans.error = None
        self._adopted = digest, plans.current
