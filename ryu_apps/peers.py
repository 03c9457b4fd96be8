"""What other controllers say of their plans, switches and cables. No verdict waits for them.

Each controller asks each of its peers, about once a second. Both sides sign with the shared secret,
and the answer's signature covers the question's nonce, so an old answer cannot be replayed.
"""

from __future__ import annotations

import hmac
import http.client
import json
import secrets
from dataclasses import dataclass, field
from functools import partial
from time import monotonic
from typing import Any
from urllib.parse import urlsplit

import eventlet

from diag_core.control.settings import Settings
from diag_core.wire import sign
from ryu_apps.discovery import Discovery
from ryu_apps.green import Flag, at_once, repeat
from ryu_apps.plans import Plans
from ryu_apps.switches.domain import Domain

PATH = "/diag/peer"
SIGNATURE = "X-Ringdiag-Signature"
_VERSION = 1
_INTERVAL = 1.0
_TIMEOUT = 2.0
_RESTART = 600.0  # seconds; a switch that left longer ago than this is no longer our affair
_MOST_BYTES = 64 * 2**20


@dataclass
class _Peer:
    url: str
    poked: Any = field(default_factory=Flag)
    report: dict[str, Any] | None = None
    error: str = "it has not been asked yet"
    is_self: bool = False


class Peers:
    def __init__(
        self, settings: Settings, domain: Domain, plans: Plans, discovery: Discovery
    ) -> None:
        self._settings = settings
        self._domain = domain
        self._plans = plans
        self._discovery = discovery
        self._key = sign((settings.secret or settings.token).encode(), b"peers")
        self._instance = secrets.token_hex(8)
        self._peers = [_Peer(url) for url in settings.peers]

    def start(self) -> None:
        for peer in self._peers:
            repeat(partial(self._poll, peer))

    def poke(self) -> None:
        for peer in self._peers:
            peer.poked.set()

    def ask_all(self) -> list[dict[str, Any]]:
        at_once(partial(self._ask, peer) for peer in self._peers)
        plan_id = self._plans.plan_id
        answers: list[dict[str, Any]] = []
        for peer in self._others():
            entry: dict[str, Any] = {"url": peer.url, "reachable": bool(peer.report)}
            if report := peer.report:
                entry |= {
                    key: report[key] for key in ("controller_id", "plan_id", "ready", "domain")
                }
                entry["same_plan"] = bool(report["ready"]) and report["plan_id"] == plan_id
            else:
                entry |= {"same_plan": False, "error": peer.error}
            answers.append(entry)
        return answers

    def doubts(self) -> dict[int, str]:
        """The switches that, by their own controller's word, may lack this plan's rules."""
        plan_id = self._plans.plan_id
        found: dict[int, str] = {}
        for report in filter(None, (peer.report for peer in self._others())):
            name = f"controller {report['controller_id']}"
            if report["plan_id"] != plan_id:
                found |= dict.fromkeys(report["domain"], f"is under {name}, which has another plan")
            found |= dict.fromkeys(
                report["unsettled"], f"may lack its rules, by the word of {name}"
            )
        return found

    def warnings(self) -> list[str]:
        return [
            f"the peer {peer.url} has this controller's id, {self._settings.controller_id}"
            for peer in self._others()
            if peer.report and peer.report["controller_id"] == self._settings.controller_id
        ]

    def obstacle(self) -> str | None:
        """A new plan would blind us to a dead controller's switches, which hold the old one."""
        silent = [peer.url for peer in self._others() if not peer.report]
        if not silent or not (plan := self._plans.plan):
            return None
        served = {dpid for peer in self._others() if peer.report for dpid in peer.report["domain"]}
        if orphans := plan.topology.arcs_from.keys() - served - set(self._domain.dpids()):
            return f"switch {min(orphans)} has no controller, and {silent[0]} does not answer"
        return None

    def answer(self, question: bytes, signature: str) -> tuple[bytes, str] | None:
        """Our report and its signature, or None if the question is not a peer's."""
        if not _same(signature, self._sign(b"?", question)):
            return None
        domain, discovery = self._domain, self._discovery
        unsettled = {s.dpid for s in domain if s.reason and s.state != "slave"}
        report = {
            "version": _VERSION,
            "instance": self._instance,
            "controller_id": self._settings.controller_id,
            "plan_id": self._plans.plan_id,
            "ready": bool(self._plans.plan) and domain.is_ready(),
            "domain": domain.dpids(),
            "unsettled": sorted(unsettled | domain.trust.left_since(monotonic() - _RESTART)),
        }
        if self._shares_cabling() and discovery.cabling.digest().encode() not in question:
            report["cabling"] = discovery.cabling.rows()
        body = json.dumps(report).encode()
        return body, self._sign(b"!", signature.encode() + body)

    def _others(self) -> list[_Peer]:
        return [peer for peer in self._peers if not peer.is_self]

    def _shares_cabling(self) -> bool:
        return bool(self._settings.secret) and self._discovery.is_on

    def _sign(self, role: bytes, message: bytes) -> str:
        return sign(self._key, role + message).hex()

    def _poll(self, peer: _Peer) -> None:
        peer.poked.clear()
        self._ask(peer)
        peer.poked.wait(None if peer.is_self else _INTERVAL)

    def _ask(self, peer: _Peer) -> None:
        try:
            with eventlet.Timeout(_TIMEOUT, TimeoutError(f"no answer in {_TIMEOUT:g} s")):
                report = self._fetch(peer.url)
            peer.is_self = report["instance"] == self._instance
            rows = report.pop("cabling", None)
            if rows and self._shares_cabling():
                self._discovery.merge(rows)
            peer.report = report
        except (OSError, http.client.HTTPException, ValueError, KeyError, TypeError) as error:
            peer.report, peer.error = None, getattr(error, "strerror", None) or str(error)

    def _fetch(self, url: str) -> dict[str, Any]:
        digest = self._discovery.cabling.digest()
        question = json.dumps({"nonce": secrets.token_hex(16), "cabling": digest}).encode()
        signature, parts = self._sign(b"?", question), urlsplit(url)
        kind = (
            http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
        )
        connection = kind(parts.netloc)
        try:
            headers = {"Content-Type": "application/json", SIGNATURE: signature}
            connection.request("POST", parts.path + PATH, question, headers)
            response = connection.getresponse()
            body = response.read(_MOST_BYTES)
        finally:
            connection.close()
        if response.status == http.client.FORBIDDEN:
            raise ValueError("it refuses us: the controllers' `secret` settings must be the same")
        expected = self._sign(b"!", signature.encode() + body)
        if not _same(response.getheader(SIGNATURE, ""), expected):
            raise ValueError(f"its answer (HTTP {response.status}) is not signed with our secret")
        return dict(json.loads(body))


def _same(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), expected.encode())
