"""How long, and how much memory, it takes to refuse far too many links in each format.

python -m benchmarks.large_files [--links N] [FORMAT...]
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# The start of the file, a link from switch A to switch B, what parts two links, and the end.
FORMATS = {
    "json": ('{"links":[', '{"src":{"dpid":A,"port":1},"dst":{"dpid":B,"port":2}}', ",", "]}"),
    "yaml": ("links:\n", "- {src: {dpid: A, port: 1}, dst: {dpid: B, port: 2}}", "\n", ""),
    "csv": ("src,src_port,dst,dst_port\n", "A,1,B,2", "\n", ""),
    "csv-one-line": ("", "A,1,B,2", ",", ""),
    "list": ("", "sA sB", "\n", ""),
    "tuples": ("[", "(A, B)", ", ", "]"),
    "json-rows": ("[", "[A,1,B,2]", ",", "]"),
    "json-records": ("[", '{"dpid1":A,"port1":1,"dpid2":B,"port2":2}', ",", "]"),
    "yaml-rows": ("links:\n", "- [A, 1, B, 2]", "\n", ""),
    "yaml-records": ("links:\n", "- {dpid1: A, port1: 1, dpid2: B, port2: 2}", "\n", ""),
    "edgelist": ("", "A B {'src_port': 1, 'dst_port': 2}", "\n", ""),
    "gml": ("graph [\n", "edge [ source A target B ]", "\n", "]"),
    "graphml": ("<graphml><graph>", '<edge source="A" target="B"/>', "\n", "</graph></graphml>"),
    "node-link": ('{"directed":false,"edges":[', '{"source":A,"target":B}', ",", "]}"),
    "miniedit": ('{"switches":[],"links":[', '{"src":"sA","dest":"sB","opts":{}}', ",", "]}"),
    "mininet-links": ("", "sA-eth1<->sB-eth2 (OK OK)", "\n", ""),
    "mininet-net": ("", "sA lo:  sA-eth1:sB-eth2", "\n", ""),
    "faucet": ("dps:\n", " sA: {dp_id: A, interfaces: {1: {stack: {dp: sB, port: 2}}}}", "\n", ""),
    "ryu": ("[", '{"src":{"dpid":A,"port_no":1},"dst":{"dpid":B,"port_no":2}}', ",", "]"),
    "onos": ("", "src=of:A/1, dst=of:B/2, type=DIRECT", "\n", ""),
    "floodlight": ("[", '{"src-switch":A,"src-port":1,"dst-switch":B,"dst-port":2}', ",", "]"),
    "opendaylight": (
        '{"topology":[{"link":[',
        '{"source":{"source-node":"openflow:A"},"destination":{"dest-node":"openflow:B"}}',
        ",",
        "]}]}",
    ),
    "kytos": ('{"links":{', '"A":{"endpoint_a":{"id":"A:1"},"endpoint_b":{"id":"B:2"}}', ",", "}}"),
}
_READ = """
import sys
from diag_core.errors import TopologyError
from diag_core.formats import load_topology
try:
    print(len(load_topology(sys.argv[1]).links), "links")
except TopologyError as error:
    print(str(error).partition(": ")[2][:60])
"""


def write(path: Path, name: str, links: int) -> None:
    start, link, separator, end = FORMATS[name]
    link = link.replace("%", "%%").replace("A", "%(a)d").replace("B", "%(b)d")
    with path.open("w") as file:
        file.write(start)
        for n in range(1, links + 1):
            file.write(link % {"a": n, "b": n % links + 1} + (separator if n < links else end))


def measure(path: Path) -> tuple[float, float, str]:
    """Seconds, peak MiB and the outcome, in a process of its own."""
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, "-c", _READ, path], stdout=subprocess.PIPE) as child:
        outcome = child.stdout.read().decode().strip() if child.stdout else ""
        usage = os.wait4(child.pid, 0)[2]
    return time.perf_counter() - began, usage.ru_maxrss / 1024, outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=1_000_000)
    parser.add_argument("formats", nargs="*", metavar="FORMAT", help=", ".join(FORMATS))
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network")
        for name in args.formats or FORMATS:
            write(path, name, args.links)
            seconds, memory, outcome = measure(path)
            size = path.stat().st_size / 2**20
            print(f"{name:14} {size:4.0f} MiB file {seconds:5.1f} s {memory:5.0f} MiB  {outcome}")


if __name__ == "__main__":
    main()
