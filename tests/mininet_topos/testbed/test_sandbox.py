import os
import subprocess
import sys
from pathlib import Path

import pytest

from mininet_topos.networks import line
from mininet_topos.testbed import BedError, Testbed, sandbox, wait_for

pytestmark = pytest.mark.ovs

OWNER = """
from mininet_topos.networks import line
from mininet_topos.testbed import Testbed

def cut(words):
    bed.cut(bed.topology.links[int(words)])
    return "it is cut"

with Testbed(line(2), hosts=True) as bed:
    bed.add_controller()
    for dpid in (1, 2):
        bed.add_flows(dpid, ["actions=flood"])
    print(bed.folder, bed.vswitchd_pid, flush=True)
    if input() == "stall":
        bed.stall_switches()
        print("stalled", flush=True)
        input()
"""


def owner(script):
    pipe = subprocess.PIPE
    command = [sys.executable, "-c", script]
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, text=True)


def members(namespace):
    return [pid for pid in os.listdir("/proc") if pid.isdigit() and pid_namespace(pid) == namespace]


def pid_namespace(pid):
    try:
        return os.readlink(f"/proc/{pid}/ns/pid")
    except OSError:
        return None


@pytest.mark.parametrize("killed", [False, True])
def test_nothing_is_left_behind(killed):
    with owner(OWNER) as process:
        folder, vswitchd = process.stdout.readline().split()
        # Holding the namespace keeps its number from going to another bed.
        with open(f"/proc/{vswitchd}/ns/pid"):
            namespace = pid_namespace(vswitchd)
            assert len(members(namespace)) > 4
            assert "s1-eth1" not in Path("/proc/net/dev").read_text()
            print("stall" if killed else "end", file=process.stdin, flush=True)
            if killed:
                assert process.stdout.readline() == "stalled\n"
                process.kill()
            assert process.wait(30) == (-9 if killed else 0)
            wait_for(lambda: not os.path.exists(folder), "the folder to go")
            assert members(namespace) == []


def test_two_beds_do_not_clash():
    with Testbed(line(2)) as one:
        with Testbed(line(3)) as other:
            one.add_flows(1, ["actions=drop"])
            assert other.count_flows() == 0
            assert other.run("ovs-vsctl", "list-br").split() == ["s1", "s2", "s3"]
        assert one.count_flows() == 1


def test_a_failed_start_says_why_and_leaves_nothing(monkeypatch, tmp_path):
    monkeypatch.setattr(sandbox, "SYSTEM_PYTHON", "/no/python")
    monkeypatch.setattr(sandbox.tempfile, "tempdir", str(tmp_path))
    with pytest.raises(BedError, match="/no/python"), Testbed(line(2)):
        pass
    assert not list(tmp_path.iterdir())


def test_commands_that_fail_say_why():
    with Testbed(line(2)) as bed:
        with pytest.raises(BedError, match="cannot run no-such-tool"):
            bed.run("no-such-tool")
        with pytest.raises(BedError, match="did not finish"):
            bed.run("sleep", 30, timeout=0.1)


def test_the_prompt_runs_mininet_commands_and_ours():
    script = OWNER.partition("    print(")[0] + "    bed.prompt({'cut': cut})\n    print('left')"
    with owner(script) as process:
        output, _ = process.communicate("pingall 1\ncut x\ncut 0\npingall 1\nexit\n", 60)
    steps = ["(2/2 received)", "cut: invalid literal", "it is cut", "(0/2 received)", "left"]
    places = [output.index(step) for step in steps]
    assert places == sorted(places)
