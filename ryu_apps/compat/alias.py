"""Makes `import ryu…` give os-ken's modules, and ours for the web modules that os-ken dropped."""

from __future__ import annotations

import shlex
import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from ryu_apps.compat import stock_apps

_RYU_VERSION = (4, 34)


class NeedsRyu(ImportError):
    """Not a ModuleNotFoundError, whose message `from ryu.app import …` would replace."""


def install() -> None:
    for name in ("base.app_manager", "exception"):
        names = vars(import_module(f"os_ken.{name}"))
        names |= {old.replace("OSKen", "Ryu"): names[old] for old in names if "OSKen" in old}
    version = ".".join(map(str, _RYU_VERSION))
    vars(sys.modules["os_ken"]).update(version=version, version_info=_RYU_VERSION)
    if folder := stock_apps.folder():
        import_module("os_ken.app").__path__.append(str(folder))
    # First, or Python would find os-ken's files and run them again under the other name.
    sys.meta_path.insert(0, _Finder())


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Any, target: object = None) -> ModuleSpec | None:
        package, dot, rest = name.partition(".")
        parent, _, app = name.rpartition(".")
        if parent in ("ryu.app", "os_ken.app"):
            if app in stock_apps.OUR_APPS:
                return ModuleSpec(name, _Alias(f"ryu_apps.compat.{app}"))
            if not PathFinder.find_spec(name, path):
                raise NeedsRyu(_why_missing(f"ryu.app.{app}"), name=name)
        if package == "ryu" and find_spec(real := f"os_ken{dot}{rest}"):
            return ModuleSpec(name, _Alias(real))
        return None


class _Alias(Loader):
    def __init__(self, real: str) -> None:
        self._real = real

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._real)


def _why_missing(app: str) -> str:
    if stock_apps.folder():
        return f"Ryu has no app {app}"
    beside_us = Path(sys.argv[0]).with_name("ringdiag")
    command = shlex.quote(str(beside_us)) if beside_us.is_file() else "ringdiag"
    return f"os-ken has no {app}. To get Ryu's own apps, run: {command} install-ryu-apps"
