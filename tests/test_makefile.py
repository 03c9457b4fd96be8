"""The demo and the lab install only ringdiag, and need nothing more."""

import subprocess

import pytest

from tests.ryu_apps.rig import OSKEN, ROOT, needs_osken


@pytest.mark.parametrize(("target", "kinds"), [("demo", 1), ("lab", 1), ("lint", 2)])
def test_only_development_brings_the_tools(target, kinds):
    steps = subprocess.check_output(["make", "--dry-run", "--always-make", target], cwd=ROOT)
    made = [line.split()[-1] for line in steps.decode().splitlines() if "venv.sh" in line]
    assert made == ["os-ken", "tools"][:kinds]


@needs_osken
def test_the_demo_and_the_lab_load_without_the_tools():
    python = OSKEN.with_name("python")
    subprocess.run([python, "-c", "import diag_cli.demo, diag_cli.lab"], cwd=ROOT, check=True)
