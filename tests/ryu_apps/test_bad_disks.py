"""A real controller on a folder that is read-only, full or hung."""

import json
import os
import resource
import shutil
import signal
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from mininet_topos.mock import MockNetwork
from mininet_topos.mock.controller import MANAGER
from mininet_topos.testbed import wait_for
from ryu_apps.runtime.folder import DiskFolder
from tests.ryu_apps.rig import PAPER, Controller, manager_from
from tests.ryu_apps.runtime.test_webhook_client import receiver

STORED = Path(__file__).with_name("state-v1")  # its fifth link has failed


def mark(controller):
    return controller.put("/diag/links/1/1/maintenance", {"note": str(controller.last_event())})


@pytest.mark.ovs  # for the right to mount
def test_a_read_only_folder_is_read_and_is_written_once_it_can_be(tmp_path):
    state = shutil.copytree(STORED, tmp_path / "state")
    script = f'mount --bind -o ro {state} {state} && exec {MANAGER} "$@"'
    start = f"os.execvp('unshare', ['unshare', '-m', 'sh', '-c', {script!r}, *sys.argv])"
    with Controller(tmp_path, manager_from(tmp_path, f"import os, sys; {start}")) as controller:
        status = controller.status()
        assert (status["status"], status["links"]["failed"]) == ("failed", 1)
        assert status["errors"] == [
            f"{state}/controller-1: nothing is saved: Read-only file system"
        ]
        assert "not saved" in controller.put("/diag/switches/1/name", {"name": "a"})["warnings"][0]
        remount = f"nsenter -m -t {controller.pid} mount -o remount,bind,rw {state}"
        subprocess.run(remount.split(), check=True)
        wait_for(lambda: not controller.status()["errors"], "the error to end")
    assert json.loads((state / "controller-1/state.json").read_text())["operator"]["names"]


def test_ids_go_on_after_a_stop_and_jump_after_one_that_could_not_save(tmp_path):
    with Controller(tmp_path, topology=PAPER, monitor_interval=0) as controller:
        controller.wait_ready(60)
        for is_full in (False, True):
            if is_full:
                resource.prlimit(controller.pid, resource.RLIMIT_FSIZE, (100, 100))
            assert ("warnings" in mark(controller)) == is_full
            seen = controller.last_event()
            assert controller.kill(signal.SIGTERM) == 0
            controller.start()
            mark(controller)
            [event] = controller.get(f"/diag/events?after={seen}")["events"]
            assert (event["id"] > seen + 1) == is_full


def test_a_hung_disk_withholds_no_alarm_and_does_not_hold_up_the_stop(tmp_path):
    with ExitStack() as stack:
        mocks, hook = stack.enter_context(MockNetwork(PAPER)), stack.enter_context(receiver())
        hook.is_awake.set()
        posting = {
            "webhook": f"http://127.0.0.1:{hook.server_port}",
            "webhook_events": "link_failed",
        }
        controller = stack.enter_context(Controller(tmp_path, topology=PAPER, **posting))
        controller.attach(mocks)
        wait_for(lambda: controller.status()["status"] == "healthy", "every link", 60)
        controller.last_event()
        os.mkfifo(tmp_path / "pipe")  # writing to it waits for a reader
        (tmp_path / "pipe").replace(tmp_path / "state/controller-1/state.json")
        mocks.cut = {PAPER.links[0]}
        wait_for(lambda: controller.events("link_failed"), "the alarm", 60)
        [(_, _, body)] = wait_for(lambda: hook.posts, "its post", 60)
        assert json.loads(body)["text"].startswith(f"The link {PAPER.links[0]} ")
        [error] = wait_for(lambda: controller.status()["errors"], "an error", 60)
        assert "the disk has not written state.json" in error
        assert controller.kill(signal.SIGTERM) == 0


def test_a_file_that_could_not_be_read_at_the_start_is_kept_before_it_is_replaced(tmp_path):
    (place := tmp_path / "mount").touch()
    folder = DiskFolder(place / "controller-1")
    assert (folder.problem, folder.read("state.json")) == ("Not a directory", None)
    place.unlink()
    shutil.copytree(STORED, place)
    folder.write("state.json", lambda: {})
    kept = (place / "controller-1/state.json.unread-1").read_bytes()
    assert kept == (STORED / "controller-1/state.json").read_bytes()
