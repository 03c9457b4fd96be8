"""The networks for `mn --custom mininet_topos/topos.py --topo grid,3,4`.

Every switch has a host unless `hosts=0` is added. `python -m mininet_topos grid,3,4` writes the
topology file with the same dpids and ports.
"""

import runpy
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from mininet.topo import Topo


class NetworkTopo(Topo):
    """One of `mininet_topos.networks`, or with the name `file`, any topology file."""

    def build(self, network: str, *sizes: object, hosts: int = 1, **named: object) -> None:
        from mininet_topos.networks import resolve
        from mininet_topos.wiring import Wiring

        words = [network, *map(str, sizes), *(f"{key}={size}" for key, size in named.items())]
        calls = Wiring(resolve(",".join(words)), bool(hosts)).to_json()
        for switch in calls["switches"]:
            self.addSwitch(**switch)
        for host in calls["hosts"]:
            self.addHost(**host)
        for link in calls["links"]:
            self.addLink(**link)


def _find_topos() -> dict[str, Callable[..., Topo]]:
    sys.path += map(str, [_HERE.parent, *_HERE.parent.glob(".venv/lib/python*/site-packages")])
    from mininet_topos.networks import NETWORKS

    return {name: partial(NetworkTopo, name) for name in [*NETWORKS, "file"]}


# `mn` executes this text on the system's Python, with no __file__ and no virtual environment.
_HERE = Path(_find_topos.__code__.co_filename).resolve().parent
topos = _find_topos()
Mininet = runpy.run_path(str(_HERE / "tcp.py"))["Mininet"]
