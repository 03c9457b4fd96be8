"""Has a release write its state folder and its keys in etcd, and records its answers beside them.

    python -m tests.ryu_apps.write_release_fixtures 7b04202

That release needs the package etcd3gw.
"""

import json
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from base64 import b64encode
from pathlib import Path

from diag_core.link_faults import SizeLoss
from mininet_topos.mock import LocalController, MockNetwork
from mininet_topos.mock.controller import free_ports
from mininet_topos.testbed import wait_for
from tests.etcd import RealEtcd
from tests.ryu_apps.rig import PAPER, ROOT, manager_from

EVERY_KEY = {"key": b64encode(b"/").decode(), "range_end": b64encode(b"0").decode()}


def manager_of(release, folder):
    (source := folder / release).mkdir()
    archive = subprocess.run(["git", "archive", release], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=source, check=True)
    paths = f"sys.path.insert(0, {str(source)!r}); os.environ['PYTHONPATH'] = sys.path[0]"
    start = "from ryu_apps.launcher import main; main()"
    return manager_from(folder, f"import os, sys; {paths}; {start}")


def make_history(controller, mocks):
    """Two outages that end, one that lasts, a lossy link, maintenance and a name."""

    def await_links(**wanted):
        def found():
            return controller.get("/diag/status")["links"].items() >= wanted.items()

        wait_for(found, f"the links to be {wanted}", 90)

    mocks.connect(controller.openflow_port)
    await_links(healthy=len(PAPER.links))
    for _ in range(2):
        mocks.cut = {PAPER.links[2]}
        await_links(failed=1)
        time.sleep(1)
        mocks.cut = set()
        await_links(healthy=len(PAPER.links))
    mocks.impair(PAPER.links[1], SizeLoss(1400))
    await_links(lossy=1)
    mocks.cut = {PAPER.links[4]}
    await_links(failed=1)
    controller.put("/diag/links/1/1/maintenance", {"note": "new optics"})
    controller.put("/diag/switches/7/maintenance", {})
    controller.put("/diag/switches/3/name", {"name": "Zürich"})
    time.sleep(1)


def write(release, folder, target):
    with RealEtcd(folder) as etcd, MockNetwork(PAPER) as mocks:
        nobody = f"http://127.0.0.1:{free_ports(1)[0]}"  # so every event waits for the webhook
        manager = manager_of(release, folder)
        with LocalController(folder, manager, etcd=etcd.setting, webhook=nobody) as controller:
            make_history(controller, mocks)
            answers = {
                name: controller.get(f"/diag/{name}")
                for name in ("topology", "plan", "links", "events")
            }
            answers["history"] = [
                controller.get(f"/diag/links/{link.src.dpid}/{link.src.port}")
                for link in PAPER.links
            ]
            answers["etcd"] = etcd.post("kv/range", EVERY_KEY)["kvs"]
            controller.kill(signal.SIGTERM)
    shutil.rmtree(target, ignore_errors=True)
    shutil.copytree(folder / "state", target / "state", ignore=shutil.ignore_patterns("lock"))
    for name, answer in answers.items():
        (target / f"{name}.json").write_text(json.dumps(answer) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write(sys.argv[1], Path(scratch), Path(__file__).with_name(f"written-by-{sys.argv[1]}"))
