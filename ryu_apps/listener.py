"""Listening sockets, and the OpenFlow server that the launcher puts in place of Ryu's.

Ryu's shares its port with any second controller, loses its certificate after the first TLS
connection, and ends with status 0 when it cannot listen.
"""

from __future__ import annotations

import atexit
import logging
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

import eventlet
from eventlet.green import ssl

from diag_core.errors import InputError

_LOG = logging.getLogger("ringdiag")
_BACKLOG = 1024  # a network's switches all connect at once
_HANDSHAKE_TIMEOUT = 10.0
_MAX_COMPLAINTS = 1000

Address = tuple[Any, ...]


def resolve(host: str, port: int, service: str) -> Address:
    """The address to listen on. A name with both kinds gives its IPv4 address."""
    if not 0 <= port <= 65535:
        raise InputError(f"the {service} port is a number up to 65535, not {port}")
    try:
        found = socket.getaddrinfo(host or None, port, flags=socket.AI_PASSIVE)
    except (OSError, UnicodeError) as error:
        raise InputError(f"the {service} host {host!r} is not an address: {error}") from None
    return min(found, key=lambda each: each[0])[-1]


def listen(address: Address, service: str) -> Any:
    family = socket.AF_INET if len(address) == 2 else socket.AF_INET6
    try:
        return eventlet.listen(address, family, _BACKLOG, reuse_port=False)
    except OSError as error:
        where = f"port {address[1]} of {address[0]}"
        raise InputError(f"cannot listen for {service} on {where}: {error.strerror}") from None


def _listen_on_path(path: str) -> Any:
    """A Unix socket. One that a dead controller left behind is replaced, and a live one is not."""
    file = Path(path).absolute()
    try:
        if file.is_socket():
            with socket.socket(socket.AF_UNIX) as client:
                try:
                    client.connect(path)
                except ConnectionRefusedError:
                    file.unlink()
        listening = eventlet.listen(path, socket.AF_UNIX, _BACKLOG, reuse_port=False)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"cannot listen for OpenFlow on {path}: {cause}") from None
    atexit.register(file.unlink, missing_ok=True)
    return listening


class OpenFlowServer:
    """A `host` with a slash in it is the path of a Unix socket."""

    def __init__(
        self, flags: Any, host: str, port: int | None, serve: Callable[[Any, Address], None]
    ) -> None:
        self._tls = _tls_context(flags.ctl_privkey, flags.ctl_cert, flags.ca_certs)
        _restrict_ciphers(self._tls, flags.ciphers)
        if port is None:
            raise InputError(
                "with a certificate, give the port as --ofp-ssl-listen-port"
                if self._tls
                else "--ofp-ssl-listen-port needs --ctl-privkey and --ctl-cert"
            )
        self._path = host if "/" in host else None
        if self._path:
            self._socket = _listen_on_path(self._path)
        else:
            self._socket = listen(resolve(host, port, "OpenFlow"), "OpenFlow")
        self._serve = serve
        self._complaints: set[str] = set()

    def serve_forever(self) -> None:
        while True:
            try:
                eventlet.spawn(self._welcome, *self._socket.accept())
            except OSError as error:
                self._complain(f"a switch cannot connect: {error.strerror}")
                eventlet.sleep(0.1)

    def _welcome(self, connection: Any, address: Address) -> None:
        where = self._path or address[0]
        if self._tls:
            try:
                connection.settimeout(_HANDSHAKE_TIMEOUT)
                connection = self._tls.wrap_socket(connection, server_side=True)
            except OSError as error:
                self._complain(f"TLS with the switch at {where} failed: {error}")
                connection.close()
                return
        if self._path:
            connection.setsockopt = lambda *_: None  # Ryu sets an option that only TCP has
        self._serve(connection, address)

    def _complain(self, problem: str) -> None:
        """A switch tries again and again, so say it once."""
        if problem not in self._complaints and len(self._complaints) < _MAX_COMPLAINTS:
            self._complaints.add(problem)
            _LOG.error("ringdiag: %s", problem)


def _tls_context(key: str | None, certificate: str | None, authorities: str | None) -> Any:
    if not (key or certificate or authorities):
        return None
    if not (key and certificate):  # Ryu would listen without TLS, and say nothing
        raise InputError("TLS needs both --ctl-privkey and --ctl-cert")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(certificate, key)
    except OSError as error:
        files = f"--ctl-cert {certificate!r} with --ctl-privkey {key!r}"
        raise InputError(f"cannot use {files}: {error.strerror}") from None
    if authorities:
        context.verify_mode = ssl.CERT_REQUIRED
        try:
            context.load_verify_locations(authorities)
        except OSError as error:
            raise InputError(f"cannot use --ca-certs {authorities!r}: {error.strerror}") from None
    return context


def _restrict_ciphers(context: Any, ciphers: str | None) -> None:
    if ciphers and not context:
        _LOG.warning("ringdiag: --ciphers has no effect without --ctl-privkey and --ctl-cert")
    elif ciphers:
        try:
            context.set_ciphers(ciphers)
        except OSError:
            raise InputError(f"--ciphers {ciphers!r} selects no cipher of TLS 1.2") from None
