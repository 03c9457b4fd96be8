"""The `ryu-manager` command: Ryu's own manager where Ryu is installed, and os-ken's otherwise."""

from __future__ import annotations

import importlib
import importlib.util
import socket
import sys
import warnings
from typing import Any

_BACKLOG = 1024  # a network's switches all connect at once


def main() -> None:
    with warnings.catch_warnings():
        # Ryu's and eventlet's deprecations are nothing that an operator can act on.
        warnings.simplefilter("ignore")
        _mend_eventlet()
        if importlib.util.find_spec("ryu"):
            manager = importlib.import_module("ryu.cmd.manager")
            # Ryu's server loses its certificate after the first TLS connection.
            manager.controller.StreamServer = _stream_server
        else:
            manager = importlib.import_module("os_ken.cmd.manager")
    warnings.simplefilter("ignore", DeprecationWarning)
    from ryu_apps.framework import cfg, register_rest_flags

    register_rest_flags()
    try:
        manager.main(prog="ryu-manager")
    except cfg.Error as error:
        raise SystemExit(f"ryu-manager: {error}") from None


def _stream_server(*arguments: object, **options: object) -> Any:
    return importlib.import_module("os_ken.lib.hub").StreamServer(*arguments, **options)


def _mend_eventlet() -> None:
    import eventlet

    # Ryu patches threads only after its imports, whose locks eventlet then complains of.
    eventlet.monkey_patch(thread="--enable-debugger" not in sys.argv, all=True)
    import eventlet.wsgi

    if not hasattr(eventlet.wsgi, "ALREADY_HANDLED"):  # Ryu imports it
        eventlet.wsgi.ALREADY_HANDLED = object()
    shared_listen = eventlet.listen

    def listen(address: Any, family: int = socket.AF_INET) -> Any:
        """By default two controllers would share a port, and each get some of the switches."""
        try:
            return shared_listen(address, family, _BACKLOG, reuse_port=False)
        except OSError as error:
            raise SystemExit(f"ryu-manager: cannot listen on {address}: {error}") from None

    eventlet.listen = listen
