"""Ryu or os-ken under one set of names. No other module knows which is running."""

from __future__ import annotations

import logging
import os
import sys
import warnings
from collections.abc import Callable
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from oslo_config import cfg

from ryu_apps.config_file import read_section

__all__ = ["cfg"]

Handler = Callable[[Any, Any], None]

PACKAGE = "ryu" if "ryu.base.app_manager" in sys.modules else "os_ken"
_DISTRIBUTION = PACKAGE.replace("_", "-")
NAME = f"{_DISTRIBUTION} {metadata.version(_DISTRIBUTION)}"
DIAGNOSER = "Diagnoser"  # its name among the running apps

os.environ["OSKEN_HUB_TYPE"] = "eventlet"  # os-ken 4 would use real threads


def module(name: str) -> Any:
    """One of the framework's modules, such as `topology.event`."""
    return import_module(f"{PACKAGE}.{name}")


with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # eventlet's and its dependencies' deprecations
    _app_manager = module("base.app_manager")
App: Any = _app_manager.RyuApp if PACKAGE == "ryu" else _app_manager.OSKenApp
CONF = module("cfg").CONF
handler = module("controller.handler")
hub = module("lib.hub")
ofp_event = module("controller.ofp_event")
ofproto = module("ofproto.ofproto_v1_3")
parser = module("ofproto.ofproto_v1_3_parser")

_REST_HOST, _REST_PORT = "127.0.0.1", 8080


def on(events: object, states: object) -> Callable[[Handler], Handler]:
    """Marks a method as the handler of these events, on connections in these states."""
    decorator: Callable[[Handler], Handler] = handler.set_ev_cls(events, states)
    return decorator


def running_app(name: str) -> Any:
    return _app_manager.lookup_service_brick(name)


def running_apps() -> list[Any]:
    return list(_app_manager.SERVICE_BRICKS.values())


def mute_failed_hellos() -> None:
    """Ryu would log each try of a switch that has no version in common with us."""
    logging.getLogger("OFPHandler").addFilter(lambda record: record.funcName != "_hello_failed")


def register_rest_flags() -> None:
    """os-ken has no web server, and so lacks Ryu's two flags for one."""
    if "wsapi_host" not in CONF:
        CONF.register_cli_opts(
            [
                cfg.StrOpt("wsapi-host", default=_REST_HOST, help="REST listen host"),
                cfg.PortOpt("wsapi-port", default=_REST_PORT, help="REST listen port"),
            ]
        )


def rest_address() -> tuple[str, int]:
    if "wsapi_host" not in CONF:
        return _REST_HOST, _REST_PORT
    CONF.set_default("wsapi_host", _REST_HOST)  # Ryu's default is every address
    return CONF.wsapi_host, CONF.wsapi_port


def loaded_wsgi() -> Any:
    """Ryu's module for web routes, or ours if an app on os-ken has imported it, or None."""
    return sys.modules.get("ryu.app.wsgi" if PACKAGE == "ryu" else "ryu_apps.compat.wsgi")


def take_over_rest() -> Callable[..., Any] | None:
    """Keep Ryu from starting its own web server, and return the routes of its other apps."""
    if not (wsgi := loaded_wsgi()):
        return None
    wsgi.__dict__["start_service"] = lambda manager: None
    contexts = _app_manager.AppManager.get_instance().contexts.values()
    return next((each for each in contexts if isinstance(each, wsgi.WSGIApplication)), None)


def config_section(name: str) -> dict[str, str]:
    """Our settings in the config files that Ryu was given."""
    paths = list(CONF.config_file or ())
    for folder in CONF.config_dir or ():
        paths += sorted(map(str, Path(folder).glob("*.conf")))
    return read_section(name, paths, claimed=CONF)
