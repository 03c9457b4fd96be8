"""Ryu's own apps, such as `simple_switch_13`, as plain files for os-ken to run.

Ryu has no wheel and does not build on a current Python, so they are taken from its source archive.
"""

from __future__ import annotations

import os
import shutil
import site
import subprocess
import sys
import sysconfig
import tempfile
from importlib.util import find_spec
from pathlib import Path

from diag_core.errors import InputError

OUR_APPS = ("wsgi", "rest_topology", "ws_topology")  # in this folder, since os-ken dropped them

_PACKAGE = "ringdiag_ryu_apps"
_RYU = "ryu==4.34 --hash=sha256:a31041eb53aee0c36ca428645ad2607163ca5e1390f5a3d6ef2025b7829ce93e"
_LEFT_OUT = ("ofctl", "__pycache__", *(f"{app}.py" for app in OUR_APPS))  # os-ken has ofctl


def folder() -> Path | None:
    """Where the apps are installed, if they are."""
    spec = find_spec(_PACKAGE)
    return Path(spec.origin).parent if spec and spec.origin else None


def install() -> Path:
    """Put the apps among this Python's packages, in place of any earlier copy."""
    packages = Path(sysconfig.get_path("purelib"))
    if site.ENABLE_USER_SITE and not os.access(packages, os.W_OK):
        packages = Path(site.getusersitepackages())
    target = packages / _PACKAGE
    with tempfile.TemporaryDirectory() as scratch:
        source = _download(Path(scratch))
        try:
            ignore = shutil.ignore_patterns(*_LEFT_OUT)
            shutil.copytree(source / "ryu" / "app", target, ignore=ignore, dirs_exist_ok=True)
            shutil.copy(source / "LICENSE", target)
        except OSError:
            raise InputError(f"cannot write to {target}; run this as its owner") from None
    return target


def _download(scratch: Path) -> Path:
    """Have pip fetch and unpack the archive, so that its mirror, proxy and certificates apply.

    pip checks the hash, unpacks, and then tries to build. That may fail, and does not matter:
    `--no-clean` leaves the unpacked files.
    """
    (scratch / "wanted.txt").write_text(_RYU)
    flags = "--no-deps --no-binary ryu --no-build-isolation --no-clean --disable-pip-version-check"
    paths = [f"--requirement={scratch / 'wanted.txt'}", f"--dest={scratch}"]
    done = subprocess.run(
        [sys.executable, "-m", "pip", "download", *flags.split(), *paths],
        env={**os.environ, "TMPDIR": str(scratch)},
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        text=True,
        errors="replace",
    )
    for app in scratch.glob("*/*/ryu/app/ws_topology.py"):
        return app.parents[2]
    said = [line for line in done.stderr.splitlines() if line and not line.startswith("WARNING")]
    raise InputError(f"pip could not fetch Ryu 4.34: {' '.join(' '.join(said[:6]).split())}")
