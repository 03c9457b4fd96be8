"""An installed ringdiag works outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import tarfile

import pytest

from mininet_topos.mock import MockNetwork
from tests.ryu_apps.rest.contract import DESCRIPTION
from tests.ryu_apps.rig import PAPER, PAPER_ID, ROOT, Controller

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def repository_of_the_working_tree(folder):
    """So that what is tested is what is about to be committed."""
    for name in run("git", "ls-files", "-z", "-co", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    settings = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    for command in ("init -q", "add -A", "commit -q --no-gpg-sign --no-verify -m tree"):
        run("git", *settings, *command.split(), cwd=folder)
    return folder


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A folder with `source`, its sdist, and the wheel that was built from the sdist."""
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    folder = tmp_path_factory.mktemp("packaging")
    source = repository_of_the_working_tree(folder / "source")
    (source / "tests" / "left-over.pyc").touch()
    run(sys.executable, "-m", "build", "--outdir", folder, source, cwd=folder)
    yield folder
    shutil.rmtree(folder)


def test_the_sdist_has_every_file_of_the_repository(built):
    (sdist,) = built.glob("ringdiag-*.tar.gz")
    with tarfile.open(sdist) as archive:
        packed = {member.name.partition("/")[2] for member in archive if member.isfile()}
    packed = {name for name in packed if not name.startswith(("PKG-INFO", "ringdiag.egg-info/"))}
    assert {"docs/img/map.png", "examples/campus.yaml", "deploy/ringdiag.service"} <= packed
    assert packed == set(run("git", "ls-files", "-z", cwd=built / "source").split("\0")[:-1])


@pytest.fixture(scope="module")
def installed(built):
    """The `bin` folder of a fresh environment, for each way to install."""
    (wheel,), source = built.glob("ringdiag-*.whl"), built / "source"

    def install(way, *arguments):
        run(sys.executable, "-m", "venv", "--without-pip", way, cwd=built)
        python = built / way / "bin" / "python"
        run(*PIP, "--python", python, "install", "--no-compile", *arguments, cwd=built)
        return python.parent

    found = {"wheel": install("wheel", wheel)}
    # The dependencies are the same, and slow to install.
    shutil.copytree(built / "wheel" / "lib", built / "git" / "lib", copy_function=os.link)
    found["git"] = install("git", "--force-reinstall", "--no-deps", f"git+{source.as_uri()}")
    shutil.rmtree(source)
    return found


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_the_controller_and_the_command_work(installed, way, tmp_path):
    controller = Controller(tmp_path, installed[way] / "ryu-manager", topology=PAPER)
    with controller, MockNetwork(PAPER) as mocks:
        status = controller.attach(mocks)
        assert (status["plan_id"], status["framework"][:6]) == (PAPER_ID, "os-ken")
        assert controller.get("/diag/openapi.json") == DESCRIPTION
        assert "<html" in controller.get("/diag/")
        for path in (ROOT / "ryu_apps" / "rest" / "map").iterdir():
            assert controller.get(f"/diag/map/{path.name}")
        assert "ringdiag_ready 1.0" in controller.get("/metrics")
        ringdiag = installed[way] / "ringdiag"
        assert "healthy" in run(ringdiag, "verify", "--url", controller.url, cwd=tmp_path)
    plan = json.loads(run(ringdiag, "plan", "topology.json", "--json", cwd=tmp_path))
    assert plan["plan_id"] == PAPER_ID
