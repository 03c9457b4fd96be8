"""`ringdiag install-ryu-apps`."""

from __future__ import annotations

from argparse import Namespace
from importlib.util import find_spec

from diag_cli import exits
from diag_cli.terminal import progress, say
from ryu_apps.compat import stock_apps


def install_ryu_apps(_: Namespace) -> int:
    if find_spec("ryu"):
        say("Ryu itself is installed here, and its apps with it.")
        return exits.HEALTHY
    with progress(lambda: "fetching Ryu's source with pip"):
        folder = stock_apps.install()
    say(f"Ryu's apps are in {folder}.", "Name them as usual, as in ryu.app.simple_switch_13.")
    return exits.HEALTHY
