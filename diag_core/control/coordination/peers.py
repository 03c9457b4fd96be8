"""Asks each of the `peers` for its report and its cabling, about once a second.

Both sides sign with the shared secret, and the answer's signature covers the question's nonce, so
an old answer cannot be replayed. docs/architecture.md describes the message.
"""

from __future__ import annotations

import hmac
import json
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from diag_core.control.context import Context
from diag_core.control.messages import Answer, Post
from diag_core.control.operator_state import Edit, OperatorState
from diag_core.control.planning.coordinator import Coordinator, Decide
from diag_core.control.planning.discovery import Discovery
from diag_core.control.planning.rollout import Rollout
from diag_core.control.scheduler import Flag, Lock
from diag_core.control.settings import Settings
from diag_core.control.switches.checks import checks_from_json
from diag_core.control.switches.reports import Report, Reports, describe_silent
from diag_core.wire import sign

VERSION = 1
PATH = "/diag/peer"
SIGNATURE = "X-Ringdiag-Signature"
_MAX_ANSWER_BYTES = 64 * 2**20
_POLL_INTERVAL = 1.0  # seconds
_URGENT_POLL_INTERVAL = 0.01  # seconds, while a verdict waits for an answer
_TIMEOUT = 2.0  # seconds
_FORBIDDEN = 403


@dataclass
class _Peer:
    url: str
    wanted: Flag
    asking: Lock  # one question at a time, so that an older answer cannot replace a newer one
    error: str = "it has not been asked yet"
    is_self: bool = False


class Peers(Coordinator):
    """The `Coordinator` without etcd, also for a controller alone. Each makes its own changes."""

    def __init__(
        self,
        context: Context,
        settings: Settings,
        reports: Reports,
        rollout: Rollout,
        discovery: Discovery,
        operator: OperatorState,
        url: str,
    ) -> None:
        self._context = context
        self._settings = settings
        self._reports = reports
        self._rollout = rollout
        self._discovery = discovery
        self._operator = operator
        self._url = url
        self._key = sign((settings.secret or settings.token).encode(), b"peers")
        self._instance = context.random_bytes(8).hex()
        self._peers = [_Peer(url, Flag(context), Lock(context)) for url in settings.peers]

    def start(self) -> None:
        self._operator.start()
        for peer in self._peers:
            self._reports.update(peer.url, None, None)
            self._context.repeat(f"asking the peer {peer.url}", partial(self._poll, peer))

    async def change_plan(self, decide: Decide) -> None:
        rollout = self._rollout
        async with rollout.turn():
            if change := await decide():
                if rollout.plan:
                    await rollout.stage(change.plan)
                else:
                    await rollout.prepare(change.plan)
                rollout.commit(change)
                await rollout.settle()

    async def edit(self, edit: Edit) -> None:
        self._operator.apply(edit)

    def poll_now(self) -> None:
        for peer in self._peers:
            peer.wanted.set()

    def on_local_change(self) -> None:
        if self._reports.checks.questions:
            self.poll_now()

    async def ask_all(self) -> list[dict[str, Any]]:
        await self._context.gather(map(self._ask, self._peers))
        return self._describe()

    def status(self) -> dict[str, Any]:
        if not self._peers:
            return {}
        plan, plan_id = self._rollout.plan, self._rollout.plan_id
        own = self._reports.own(self._settings.controller_id, plan_id).describe(self._url, plan_id)
        orphans = self._reports.without_controller(plan) if plan else []
        return {"controllers": [own, *self._describe()], "switches_without_controller": orphans}

    def warnings(self) -> list[str]:
        ours = self._settings.controller_id
        return [
            f"the peer {peer.url} has this controller's id, {ours}"
            for peer in self._peers
            if (report := self._reports.get(peer.url)) and report.controller_id == ours
        ]

    def answer(self, question: bytes, signature: str) -> tuple[bytes, str] | None:
        if not _is_same_signature(signature, self._sign(b"?", question)):
            return None
        with suppress(ValueError, TypeError, KeyError):  # earlier releases ask for no checks
            self._reports.checks.on_questions(checks_from_json(json.loads(question)["questions"]))
        report = self._reports.own(self._settings.controller_id, self._rollout.plan_id)
        message = {"version": VERSION, "instance": self._instance, **report._asdict()}
        if self._shares_cabling() and self._discovery.digest().encode() not in question:
            message["cabling"] = self._discovery.rows()
        body = json.dumps(message).encode()
        return body, self._sign(b"!", signature.encode() + body)

    def _describe(self) -> list[dict[str, Any]]:
        return [
            report.describe(peer.url, self._rollout.plan_id)
            if (report := self._reports.get(peer.url))
            else describe_silent(peer.url, peer.error)
            for peer in self._peers
            if not peer.is_self
        ]

    def _shares_cabling(self) -> bool:
        return bool(self._settings.secret) and self._discovery.is_on

    def _sign(self, role: bytes, message: bytes) -> str:
        return sign(self._key, role + message).hex()

    async def _poll(self, peer: _Peer) -> None:
        peer.wanted.clear()
        await self._ask(peer)
        is_awaited = self._reports.checks.questions and self._reports.get(peer.url)
        await peer.wanted.wait(
            None if peer.is_self else _URGENT_POLL_INTERVAL if is_awaited else _POLL_INTERVAL
        )

    async def _ask(self, peer: _Peer) -> None:
        is_asking = len(peer.asking) > 0
        async with peer.asking:
            if is_asking and not self._reports.get(peer.url):  # it has just failed to answer
                return
            report = None
            try:
                message = await self._fetch(peer.url)
                peer.is_self = message["instance"] == self._instance
                heard = Report.from_json(message)
                if message.get("cabling") and self._shares_cabling():
                    self._discovery.merge(message["cabling"])
                report = heard
            except (OSError, ValueError, KeyError, TypeError, ArithmeticError) as error:
                cause = f"its report cause {error}" if isinstance(error, KeyError) else str(error)
                peer.error = getattr(error, "strerror", None) or cause
            if peer.is_self:
                self._reports.remove(peer.url)
            else:
                self._reports.update(peer.url, report, self._rollout.plan_id)

    async def _fetch(self, url: str) -> dict[str, Any]:
        nonce = self._context.random_bytes(16).hex()
        asked = {"cabling": self._discovery.digest(), "questions": self._reports.checks.questions}
        question = json.dumps({"nonce": nonce, **asked}).encode()
        signature = self._sign(b"?", question)
        post = Post(url + PATH, question, {SIGNATURE: signature}, _MAX_ANSWER_BYTES)
        answer: Answer = await self._context.call(post, _TIMEOUT)
        if answer.status == _FORBIDDEN:
            raise ValueError("it refuses us: the controllers' `secret` settings must be the same")
        signed = answer.headers.get(SIGNATURE.lower(), "")
        if not _is_same_signature(signed, self._sign(b"!", signature.encode() + answer.body)):
            raise ValueError(f"its answer (HTTP {answer.status}) is not signed with our secret")
        message = dict(json.loads(answer.body))
        if message["version"] != VERSION:
            raise ValueError(
                f"its report has version {message['version']!r}, and this release reads "
                f"version {VERSION}: upgrade ringdiag"
            )
        return message


def _is_same_signature(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), expected.encode())
