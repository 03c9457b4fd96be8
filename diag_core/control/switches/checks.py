"""Before a link is blamed, the live controllers of its ends are asked to look at their switches.

Questions and answers travel in the controllers' reports, each under a nonce.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence, Set
from functools import partial

from diag_core.control.context import Context
from diag_core.control.notices import ChecksChanged
from diag_core.control.switches.domain import Domain
from diag_core.search.attempt import ANSWER_TIMEOUT

Checks = Mapping[str, Sequence[int]]  # dpids by nonce: those to look at, or those in doubt

_ANSWER_WAIT_SECONDS = 0.6  # after which a controller is taken to be dead
_RECENT_SECONDS = 1.0  # a switch that changed so lately may have dropped the asker's probes
_KEEP_ANSWER_SECONDS = 2.0


def checks_from_json(document: Mapping[str, Sequence[int]]) -> Checks:
    return {str(nonce): [int(dpid) for dpid in dpids] for nonce, dpids in dict(document).items()}


class SwitchChecks:
    def __init__(self, context: Context, domain: Domain) -> None:
        self.questions: Checks = {}  # ours
        self.answers: Checks = {}  # to those of others
        self._context = context
        self._domain = domain
        self._nonces_heard: set[str] = set()

    async def ask(self, dpids: Set[int], is_answered: Callable[[str], bool]) -> str:
        """Return the question's nonce, when it has been answered or the wait is over."""
        nonce = self._context.random_bytes(8).hex()
        self.questions = {**self.questions, nonce: sorted(dpids)}
        self._context.notify(ChecksChanged())
        try:
            await self._context.wait_until(partial(is_answered, nonce), _ANSWER_WAIT_SECONDS)
        finally:
            self.questions = {key: each for key, each in self.questions.items() if key != nonce}
        return nonce

    def on_questions(self, questions: Checks) -> None:
        for nonce, dpids in questions.items():
            if nonce not in self._nonces_heard and (
                ours := set(dpids).intersection(self._domain.dpids())
            ):
                self._nonces_heard.add(nonce)
                self._context.start(
                    "checking switches for a peer", partial(self._check, nonce, ours)
                )

    async def _check(self, nonce: str, dpids: Set[int]) -> None:
        """A switch is in doubt unless it shows at once that it holds its rules."""
        context, domain, since = self._context, self._domain, self._context.now() - _RECENT_SECONDS
        checks = {dpid: context.spawn(domain.check_rules([dpid], since)) for dpid in sorted(dpids)}
        await context.wait_until(lambda: all(c.is_done for c in checks.values()), ANSWER_TIMEOUT)
        doubted = [d for d, check in checks.items() if check.result != {} or not domain.ready(d)]
        self.answers = {**self.answers, nonce: doubted}
        context.notify(ChecksChanged())
        await context.sleep(_KEEP_ANSWER_SECONDS)
        self.answers = {key: each for key, each in self.answers.items() if key != nonce}
        self._nonces_heard.remove(nonce)
