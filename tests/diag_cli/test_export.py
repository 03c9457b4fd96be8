import errno
import json
import os
import shutil

from tests.diag_cli.helpers import PAPER, process


def test_a_saved_plan_loads_again(ringdiag, tmp_path):
    saved = tmp_path / "plan.json"
    first = ringdiag("plan", PAPER, "--mode", "asymmetric", "--json", "--save", saved)
    assert ringdiag("plan", saved, "--json").json == first.json
    assert list(tmp_path.iterdir()) == [saved]


def test_a_full_disk_leaves_the_old_file(ringdiag, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    saved = tmp_path / "plan.json"
    saved.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    result = ringdiag("plan", PAPER, "--save", saved)
    assert result.status == 2
    assert f"{saved}: cannot be written: No space" in result.err
    assert (saved.read_text(), list(tmp_path.iterdir())) == ("old", [saved])


def test_a_symbolic_link_and_permissions_survive(ringdiag, tmp_path):
    real, alias = tmp_path / "real", tmp_path / "alias"
    real.touch(0o600)
    alias.symlink_to(real)
    ringdiag("plan", PAPER, "--save", alias)
    assert alias.is_symlink()
    assert real.stat().st_mode & 0o777 == 0o600
    assert json.loads(real.read_text())["format"] == "ringdiag-plan"


def test_a_pipe_is_written_to():
    with process("plan", PAPER, "--save", "/dev/stdout") as child:
        assert json.loads(child.stdout.readline())["format"] == "ringdiag-plan"


def test_nothing_is_written_if_any_output_is_wrong(ringdiag, tmp_path):
    source = shutil.copy(PAPER, tmp_path)
    for flags, cause in [
        (["--svg", source], "the file being planned"),
        (["--svg", tmp_path / "out"], "another of the outputs"),
        (["--flows", tmp_path / "flows", "--guard-ports", "9-1"], "'9-1'"),
        (["--flows", source], "cannot be written"),
    ]:
        result = ringdiag("plan", source, "--save", tmp_path / "out", *flags)
        assert result.status == 2
        assert cause in result.err
        assert [path.read_bytes() for path in tmp_path.iterdir()] == [PAPER.read_bytes()]
