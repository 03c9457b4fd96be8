"""Makes `import ryu…` give os-ken's modules, and ours for the web modules that os-ken dropped."""

from __future__ import annotations

import json
import shlex
import sys
from importlib import import_module, metadata
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_OUR_APPS = ("wsgi", "rest_topology", "ws_topology")
_RYU_VERSION = (4, 34)
_LAST_PYTHON_FOR_RYU = (3, 11)


class NeedsRyu(ImportError):
    """Not a ModuleNotFoundError, whose message `from ryu.app import …` would replace."""


def install() -> None:
    for name in ("base.app_manager", "exception"):
        names = vars(import_module(f"os_ken.{name}"))
        names |= {old.replace("OSKen", "Ryu"): names[old] for old in names if "OSKen" in old}
    version = ".".join(map(str, _RYU_VERSION))
    vars(sys.modules["os_ken"]).update(version=version, version_info=_RYU_VERSION)
    # First, or Python would find os-ken's files and run them again under the other name.
    sys.meta_path.insert(0, _Finder())


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Any, target: object = None) -> ModuleSpec | None:
        package, dot, rest = name.partition(".")
        parent, _, app = name.rpartition(".")
        if parent in ("ryu.app", "os_ken.app"):
            if app in _OUR_APPS:
                return ModuleSpec(name, _Alias(f"ryu_apps.compat.{app}"))
            if not PathFinder.find_spec(name, path):
                raise NeedsRyu(_how_to_install(f"ryu.app.{app}"), name=name)
        if package == "ryu" and find_spec(real := f"os_ken{dot}{rest}"):
            return ModuleSpec(name, _Alias(real))
        return None


class _Alias(Loader):
    def __init__(self, real: str) -> None:
        self._real = real

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._real)


def _how_to_install(app: str) -> str:
    python, before, after = shlex.quote(sys.executable), [], []
    if sys.version_info[:2] > _LAST_PYTHON_FOR_RYU:
        python = "ringdiag-ryu/bin/python"
        before = ["python3.11 -m venv ringdiag-ryu"]
        after = [f"{python} -m pip install {shlex.quote(_our_source())}"]
    commands = [
        *before,
        f"{python} -m pip install 'setuptools<58' wheel pbr",
        f"{python} -m pip install --no-build-isolation ryu==4.34",
        *after,
    ]
    launcher = "ringdiag-ryu/bin/ringdiag run" if before else "ringdiag run"
    return "\n".join(
        [
            f"os-ken has no {app}. Ryu's own apps come only with Ryu, which these install:",
            *(f"    {command}" for command in commands),
            f"Then start with `{launcher}`, since Ryu brings a ryu-manager of its own.",
        ]
    )


def _our_source() -> str:
    """Where pip took ringdiag from."""
    records = (
        each.read_text("direct_url.json") for each in metadata.distributions(name="ringdiag")
    )
    origin = json.loads(next(filter(None, records), "{}"))  # a checkout's egg-info has none
    prefix = f"{origin['vcs_info']['vcs']}+" if "vcs_info" in origin else ""
    return f"{prefix}{origin.get('url', 'ringdiag')}"
