"""Ryu's own apps, in an environment that has only what `pip install` brings."""

import os
import subprocess
import venv

import pytest

from diag_core.rules.model import ALL_OURS
from mininet_topos.testbed import wait_for
from tests.end_to_end.checks import await_healthy, events
from tests.ryu_apps.rig import OSKEN, needs_osken

pytestmark = needs_osken

IMPORT_EACH = """
import importlib, pkgutil, sys, ryu.app
names = [each.name for each in pkgutil.iter_modules(ryu.app.__path__)]
print(*(importlib.import_module(f"ryu.app.{name}").__name__ for name in names))
sys.exit()
"""


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def environment(folder):
    """The `bin` of a new environment, which sees the packages of .venv-osken and leaves them be."""
    venv.create(folder)
    (theirs,), (ours,) = (each.glob("lib/*/site-packages") for each in (OSKEN.parents[1], folder))
    (ours / "base.pth").write_text(f"import site; site.addsitedir({str(theirs)!r})")
    for name in ("ringdiag", "ryu-manager"):
        script = OSKEN.with_name(name).read_text().replace(str(OSKEN.parents[1]), str(folder))
        (folder / "bin" / name).write_text(script)
        (folder / "bin" / name).chmod(0o755)
    return folder / "bin"


@pytest.fixture(scope="module")
def manager(tmp_path_factory):
    """`ryu-manager`, after its own advice has been followed."""
    folder = tmp_path_factory.mktemp("stock")
    manager = environment(folder / "env") / "ryu-manager"
    (folder / "derived.py").write_text("from ryu.app import simple_switch_13")
    refused = run(manager, folder / "derived.py")
    assert (refused.returncode, "Traceback" in refused.stderr) == (2, False)
    done = run(refused.stderr.rpartition("run: ")[2], shell=True)
    assert done.returncode == 0, done.stderr
    return manager


def test_every_app_can_be_imported(manager, tmp_path):
    (tmp_path / "each.py").write_text(IMPORT_EACH)
    done = run(manager, tmp_path / "each.py")
    assert done.returncode == 0, done.stderr
    found = {name.rpartition(".")[2] for name in done.stdout.split()}
    assert found >= {"simple_switch_13", "ofctl_rest", "rest_qos", "gui_topology"}
    assert "Ryu has no app ryu.app.absent" in run(manager, "ryu.app.absent").stderr


def test_a_failed_download_gives_the_cause(tmp_path):
    ringdiag = environment(tmp_path) / "ringdiag"
    nowhere = {**os.environ, "PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(tmp_path)}
    done = run(ringdiag, "install-ryu-apps", env=nowhere)
    assert done.returncode == 2
    assert "pip could not fetch Ryu 4.34" in done.stderr
    assert "No matching distribution" in done.stderr


@pytest.mark.ovs
def test_the_firewall_lists_and_deletes_only_its_own_rules(network, manager):
    bed = network("line,2", hosts=True)
    controller = bed.start_controller(
        apps=["ryu_apps.diagnoser", "ryu.app.rest_firewall"], executable=manager
    )
    # Until it is enabled, the firewall drops every packet at the highest priority.
    wait_for(lambda: controller.log.count("Join as firewall") == 2, "the firewall's switches")
    controller.put("/firewall/module/enable/all", None)
    controller.wait_ready()
    await_healthy(controller)
    rules, ours = f"/firewall/rules/{1:016x}", bed.flows(1, str(ALL_OURS))
    controller.post("/firewall/rules/all", {"nw_proto": "ICMP", "dl_type": "IPv4"})
    wait_for(lambda: bed.ping(1, 2), "the rule to let pings through")
    [switch] = controller.get(rules)
    assert [len(each["rules"]) for each in switch["access_control_list"]] == [1]

    controller.request("DELETE", rules, {"rule_id": "all"})
    wait_for(lambda: not controller.get(rules)[0]["access_control_list"], "the rule to go")
    assert bed.flows(1, str(ALL_OURS)) == ours
    assert events(controller, "rules_repaired") == []
