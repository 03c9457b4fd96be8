"""Reads the flags, and loads, runs and stops the apps. os-ken 4 has no manager of its own."""

from __future__ import annotations

import logging
import os
import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

import eventlet

from diag_core.errors import InputError
from ryu_apps import framework
from ryu_apps.config_file import share_with_ryu
from ryu_apps.framework import CONF, PACKAGE, cfg, hub, module
from ryu_apps.log_format import add_timestamps

_OUR_APPS = ("diagnoser.py", "topology.py", "router.py")
# Ryu loads the app behind an API only if the first module to import the API is an app.
_SERVICES = {"topology.api": "topology.switches", "app.ofctl.api": "app.ofctl.service"}
_STOP_GRACE = 0.8  # seconds


def read_flags(prog: str, arguments: Sequence[str]) -> None:
    log = module("log")
    log.early_init_log(logging.DEBUG)
    for with_flags in ("flags", "controller.controller", "topology.switches"):
        module(with_flags)
    share_with_ryu()
    vars(module("utils"))["import_module"] = _import_app
    if "ciphers" not in CONF:  # os-ken added it
        CONF.register_cli_opt(cfg.StrOpt("ciphers", help="the TLS ciphers that switches may use"))
    framework.register_rest_flags()
    CONF.register_cli_opts(
        [
            cfg.MultiStrOpt("app", positional=True, default=[], help="a module or file to run"),
            cfg.ListOpt("app-lists", default=[], help="more apps, with commas between them"),
            cfg.StrOpt("pid-file", help="write the process id to this file"),
            cfg.BoolOpt("enable-debugger", default=False, help="leave Python's threads unpatched"),
            cfg.StrOpt("user-flags", help="a Python file that registers flags of your apps"),
        ]
    )
    early = ArgumentParser(prog, add_help=False, allow_abbrev=False)
    early.add_argument("--user-flags", default="")
    if os.path.isfile(path := early.parse_known_args(arguments)[0].user_flags):
        _import_app(path)
    usual = f"/usr/local/etc/{PACKAGE}/{PACKAGE}.conf"
    # Flags may stand between the apps' names too, which oslo.config has no way to ask for.
    parser: Any = ArgumentParser
    plain, parser.parse_args = parser.parse_args, parser.parse_intermixed_args
    try:
        CONF(
            args=list(arguments),
            prog=prog,
            project=PACKAGE,
            version=f"{prog} on {framework.NAME}",
            default_config_files=[usual] if os.path.exists(usual) else None,
        )
    finally:
        parser.parse_args = plain
    log.init_log()
    add_timestamps()
    if CONF.pid_file:
        Path(CONF.pid_file).write_text(str(os.getpid()))


def run(default_app: str) -> None:
    """Returns, or passes a KeyboardInterrupt on, once the apps have stopped."""
    manager = module("base.app_manager").AppManager.get_instance()
    _load(manager, [*CONF.app_lists, *CONF.app] or [default_app])
    services = manager.instantiate_apps(**manager.create_contexts())
    try:
        if (wsgi := framework.loaded_wsgi()) and (server := wsgi.start_service(manager)):
            services.append(hub.spawn(server))
        hub.joinall(services)
    finally:
        _stop(manager)


def _load(manager: Any, names: Sequence[str]) -> None:
    manager.load_apps([_module_if_ours(name) for each in names for name in each.split(",")])
    for api, service in _SERVICES.items():
        name = f"{PACKAGE}.{service}"
        if f"{PACKAGE}.{api}" in sys.modules and name not in manager.applications_cls:
            manager.load_apps([name])
    # An app may have come under Ryu's name and under os-ken's, or as a context too.
    seen = set(manager.contexts_cls.values())
    for name, app in list(manager.applications_cls.items()):
        if app in seen:
            del manager.applications_cls[name]
        seen.add(app)
    _check_versions(seen)


def _check_versions(apps: set[Any]) -> None:
    """A switch has one connection for all apps. Ryu only asserts that they share a version."""
    spoken = {app: set(app.OFP_VERSIONS) for app in apps if getattr(app, "OFP_VERSIONS", None)}
    if spoken and not set.intersection(*spoken.values()):
        each = sorted(
            f"{app.__name__} speaks {', '.join(f'1.{number - 1}' for number in sorted(versions))}"
            for app, versions in spoken.items()
        )
        raise InputError(
            f"the apps have no OpenFlow version in common: {'; '.join(each)}. "
            "Run them in separate processes, and give each switch both controllers."
        )


def _import_app(name: str) -> ModuleType:
    """A module, or a file. os-ken's loader fails on Python 3.15, and hides a syntax error."""
    path = Path(name).absolute()
    if not path.is_file():
        if os.sep in name or path.suffix == ".py":
            raise InputError(f"there is no file {name}")
        return import_module(name)
    loaded = sys.modules.get(path.stem)
    if loaded and os.path.realpath(getattr(loaded, "__file__", None) or "") == str(path.resolve()):
        return loaded  # another app has imported it
    sys.path.append(str(path.parent))  # for the modules beside it
    loader = SourceFileLoader(path.stem, str(path))
    spec = spec_from_file_location(path.stem, path, loader=loader)
    assert spec
    app = sys.modules[path.stem] = module_from_spec(spec)
    loader.exec_module(app)
    return app


def _module_if_ours(name: str) -> str:
    """Our apps require each other as modules, and the file would be a second copy."""
    path = Path(os.path.abspath(name))
    if path.name in _OUR_APPS and all(path.with_name(each).is_file() for each in _OUR_APPS):
        return f"ryu_apps.{path.stem}"
    return name


def _stop(manager: Any) -> None:
    """Ryu waits for each app's threads, and some never end: those of its own LLDP, for one."""
    apps = dict(manager.applications)
    stopping = {name: hub.spawn(manager.uninstantiate, name) for name in apps}
    with eventlet.Timeout(_STOP_GRACE, False):
        hub.joinall(stopping.values())
    with eventlet.Timeout(_STOP_GRACE, False):
        for app in apps.values():
            for thread in app.threads:
                hub.kill(thread)
        hub.joinall(stopping.values())
        manager.close()
    if diagnoser := stopping.get(framework.DIAGNOSER):
        diagnoser.wait()  # it is saving its state
