"""The `ryu-manager` command: Ryu's own manager where Ryu is installed, and os-ken's otherwise."""

from __future__ import annotations

import importlib
import importlib.util
import resource
import signal
import socket
import sys
import warnings
from contextlib import suppress
from typing import Any

from diag_core.errors import InputError

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def main() -> int:
    try:
        _run()
    except KeyboardInterrupt:
        pass
    except (InputError, ModuleNotFoundError) as error:
        print(f"ryu-manager: {error}", file=sys.stderr)
        return 2
    return 0


def _run() -> None:
    with warnings.catch_warnings():
        # Ryu's and eventlet's deprecations are nothing that an operator can act on.
        warnings.simplefilter("ignore")
        _mend_eventlet()
        package = "ryu" if importlib.util.find_spec("ryu") else "os_ken"
        manager = importlib.import_module(f"{package}.cmd.manager")
    warnings.simplefilter("ignore", DeprecationWarning)
    from ryu_apps.config_file import mend_parser
    from ryu_apps.framework import cfg, register_rest_flags

    mend_parser()
    register_rest_flags()
    _replace_server(manager.controller)
    _stop_on_signals()
    with suppress(ValueError, OSError):  # each switch takes a descriptor
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    try:
        manager.main(prog="ryu-manager")
    except (cfg.Error, OSError, UnicodeError) as error:
        raise InputError(" ".join(str(error).split())) from None


def _mend_eventlet() -> None:
    import eventlet

    # Ryu patches threads only after its imports, whose locks eventlet then complains of.
    eventlet.monkey_patch(thread="--enable-debugger" not in sys.argv, all=True)
    import eventlet.wsgi

    if not hasattr(eventlet.wsgi, "ALREADY_HANDLED"):  # Ryu imports it
        eventlet.wsgi.ALREADY_HANDLED = object()


def _replace_server(controller: Any) -> None:
    import eventlet

    from ryu_apps.listener import OpenFlowServer

    main_thread = eventlet.getcurrent()

    def server(address: tuple[str, int | None], serve: Any, **_: object) -> Any:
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

    def stop() -> None:
        ear.recv(1)
        eventlet.kill(main_thread, KeyboardInterrupt())

    eventlet.spawn(stop)
    for number in _SIGNALS:
        signal.signal(number, on_signal)
