"""`ryu-manager` and `ringdiag run`: on Ryu where that is installed, and on os-ken otherwise."""

from __future__ import annotations

import importlib
import importlib.util
import logging
import resource
import signal
import socket
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from diag_core.errors import InputError
from ryu_apps.compat import alias

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_BUSY_APP_GRACE_S = 1.0


def main() -> int:
    return launch("ryu-manager", sys.argv[1:], "ryu.controller.ofp_handler")


def launch(prog: str, arguments: Sequence[str], default_app: str) -> int:
    try:
        _run(prog, arguments, default_app)
    except KeyboardInterrupt:
        pass
    except (InputError, ModuleNotFoundError, alias.NeedsRyu) as error:
        print(f"{prog}: {error}", file=sys.stderr)
        return 2
    return 0


def _run(prog: str, arguments: Sequence[str], default_app: str) -> None:
    with warnings.catch_warnings():
        # Ryu's and eventlet's deprecations are nothing that an operator can act on.
        warnings.simplefilter("ignore")
        _mend_eventlet(threads="--enable-debugger" not in arguments)
        if has_ryu := importlib.util.find_spec("ryu"):
            importlib.import_module("ryu.base.app_manager")  # `framework` follows this choice
        from ryu_apps import framework, listening_switches, manager

        if has_ryu:
            _mend_rpc(framework.loaded_wsgi())
        else:
            alias.install()
    warnings.simplefilter("ignore", DeprecationWarning)
    _replace_server(framework.module("controller.controller"))
    _stop_on_signals()
    with suppress(ValueError, OSError):  # each switch takes a descriptor
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    try:
        manager.read_flags(prog, arguments)
        listening_switches.prepare()
        manager.run(default_app)
    except (framework.cfg.Error, OSError, UnicodeError) as error:
        raise InputError(" ".join(str(error).split())) from None


def _mend_eventlet(threads: bool) -> None:
    import eventlet

    # Before Ryu's imports, whose locks eventlet would otherwise complain of.
    # From Python 3.13 it still complains of one, which `threading` holds for a moment when a
    # thread ends. That can block nobody, so the complaint is dropped.
    logging.disable(logging.ERROR)
    eventlet.monkey_patch(thread=threads, all=True)
    logging.disable(logging.NOTSET)
    import eventlet.wsgi

    if not hasattr(eventlet.wsgi, "ALREADY_HANDLED"):  # Ryu imports it
        eventlet.wsgi.ALREADY_HANDLED = object()


def _mend_rpc(wsgi: Any) -> None:
    from ryu_apps.compat import rpc

    wsgi.WebSocketRPCClient = rpc.WebSocketRPCClient
    wsgi.WebSocketRPCServer = rpc.WebSocketRPCServer


def _replace_server(controller: Any) -> None:
    import eventlet

    from ryu_apps.listener import OpenFlowServer

    main_thread, paths = eventlet.getcurrent(), set()

    def server(address: tuple[str, int | None], serve: Any, **_: object) -> Any:
        if address[0] in paths:  # Ryu starts a server for each default port, but a path has none
            eventlet.Event().wait()
        if "/" in address[0]:
            paths.add(address[0])
        try:
            return OpenFlowServer(controller.CONF, *address, serve)
        except InputError as error:
            eventlet.kill(main_thread, error)
            eventlet.kill(eventlet.getcurrent())

    controller.StreamServer = server


def _stop_on_signals() -> None:
    """Ryu ends in good order only if Ctrl-C finds it idle; else it loses a thread and goes on."""
    import eventlet

    main_thread, (bell, ear) = eventlet.getcurrent(), socket.socketpair()

    def on_signal(*_: object) -> None:
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_DFL)  # a second one ends the process at once
        if eventlet.getcurrent() is main_thread:
            raise KeyboardInterrupt
        bell.send(b"!")
        signal.signal(signal.SIGALRM, end_busy_thread)
        signal.setitimer(signal.ITIMER_REAL, _BUSY_APP_GRACE_S, _BUSY_APP_GRACE_S)

    def end_busy_thread(*_: object) -> None:
        """An app that never yields would keep `stop` from hearing the bell."""
        if eventlet.getcurrent() not in (main_thread, eventlet.hubs.get_hub().greenlet):
            raise eventlet.greenlet.GreenletExit

    def stop() -> None:
        ear.recv(1)
        signal.setitimer(signal.ITIMER_REAL, 0)
        eventlet.kill(main_thread, KeyboardInterrupt())

    eventlet.spawn(stop)
    for number in _SIGNALS:
        signal.signal(number, on_signal)
