"""Whole controllers under seeded faults. `make simulate` runs many more seeds."""

import os
import subprocess
import sys

import pytest

from benchmarks.simulate import play
from diag_core.control.links.states import LinkStates
from diag_core.control.persistence import Store
from diag_core.search import blame, confirm


@pytest.mark.parametrize("seed", [1, 3, 6, 8, 125])  # 125: a link returns, and then slows down
def test_no_violation(seed):
    assert play(seed)[1] is None


def test_a_seed_replays_exactly_in_another_process():
    def story(hash_seed):
        command = [sys.executable, "-m", "benchmarks.simulate", "--seed", "7"]
        environment = {**os.environ, "PYTHONHASHSEED": hash_seed}
        return subprocess.run(command, env=environment, capture_output=True, text=True).stdout

    first = story("1")
    assert first == story("2")
    assert "link_observed" in first


async def never_save(self):
    return None


@pytest.mark.parametrize(
    ("where", "name", "broken", "complaint"),
    [
        (confirm, "judge", lambda *_: blame.Ruling("failed"), "blamed the sound link"),
        (confirm, "judge", lambda *_: blame.Ruling("unconfirmed", "?"), "the cut"),
        (LinkStates, "release", lambda *_: 1 / 0, "ZeroDivisionError"),
        (Store, "flush", never_save, "lost a change"),
    ],
)
def test_the_oracle_catches_a_broken_controller(monkeypatch, where, name, broken, complaint):
    monkeypatch.setattr(where, name, broken)
    problems = filter(None, (play(seed)[1] for seed in range(6, 30)))
    assert any(complaint in problem and "--seed" in problem for problem in problems)
