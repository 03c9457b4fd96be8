import os
import re
import sys

import pytest

from diag_cli import demo
from diag_core.simulator import Simulator


@pytest.fixture
def run_demo(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["demo"])
    return lambda: (demo.demo(), capsys.readouterr().out)


def check_story(status, out):
    verdicts = [line.split()[0] for line in out.splitlines() if " probes, " in line]
    assert (status, verdicts) == (0, ["healthy", "failed", "healthy"])
    assert "round 2, search: 1 probe" in out
    assert re.search(r"\n4:2 -- 7:1 +both ways ", out)
    assert "not known" not in out
    assert "UNOBSERVED" not in out


def test_without_root_it_simulates_and_says_so(run_demo, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    status, out = run_demo()
    check_story(status, out)
    assert out.startswith("This demo runs on the SIMULATOR, because Mininet needs")


def test_it_fails_if_the_search_does_not_name_the_cut(run_demo, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr(Simulator, "cut", lambda *_, **__: None)
    status, out = run_demo()
    assert status == 3
    assert "named the link" not in out


@pytest.mark.ovs
def test_on_open_vswitch(run_demo):
    status, out = run_demo()
    check_story(status, out)
    assert "SIMULATOR" not in out
    assert "10.0.0.1 cannot reach 10.0.0.4 on TCP port 22: s4 drops it." in out
    assert re.search(r"!\.{2,}!.*\n\nThe pings stopped for \d+ ms", out)
