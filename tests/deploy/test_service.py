import re
import shutil
import subprocess
import sys

import pytest

from diag_core.control.settings import Settings
from mininet_topos.networks import line
from mininet_topos.testbed import RestError, Testbed
from ryu_apps.settings import read_settings
from tests.deploy.tools import DEPLOY
from tests.ryu_apps.rig import Controller, last_words

UNIT = (DEPLOY / "ringdiag.service").read_text()
CONFIG = (DEPLOY / "ringdiag.conf").read_text()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "ringdiag.service"
    unit.write_text(UNIT.replace("/opt/ringdiag/bin/ryu-manager", sys.executable))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0
    assert "ringdiag.service" not in done.stderr  # an unknown key is only a warning


def test_the_commented_settings_exist_and_show_the_defaults():
    shown = dict(re.findall(r"(?m)^#?(\w+) =(.*)", CONFIG.partition("[ringdiag]")[2]))
    assert len(read_settings(shown, {}).peers) == 2
    assert read_settings(shown | {"topology": "", "peers": ""}, {}) == Settings()


@pytest.mark.parametrize("line", ["webhook_events = link_faild", "topology = /none"])
def test_a_wrong_setting_ends_with_a_status_that_the_unit_does_not_restart(tmp_path, line):
    (config := tmp_path / "ringdiag.conf").write_text(f"{CONFIG}{line}\n")
    arguments = ["--config-file", config, "ryu_apps.diagnoser"]
    assert line.split()[-1] in last_words(Controller(tmp_path, arguments=arguments))
    assert "2" in re.search(r"(?m)^RestartPreventExitStatus=(.*)", UNIT)[1].split()


@pytest.mark.ovs
def test_the_units_command_runs_with_the_example_file(tmp_path):
    (tmp_path / "ringdiag.conf").write_text(CONFIG.replace("#token =", "token = sesame"))
    _, *flags, app = re.search(r"(?m)^ExecStart=(.*)", UNIT)[1].split()
    flags = [flag.replace("${CREDENTIALS_DIRECTORY}", str(tmp_path)) for flag in flags]
    with Testbed(line(2)) as bed:
        controller = bed.start_controller(apps=[app], flags=flags, topology=None)
        controller.token = "sesame"
        controller.wait_ready()
        assert controller.post("/diag/verify")["status"] == "healthy"
        with pytest.raises(RestError, match="401"):
            controller.get("/metrics", token="")
