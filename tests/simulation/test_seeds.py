"""Whole controllers under seeded faults. `make simulate` runs many more seeds."""

import os
import subprocess
import sys

import pytest

from benchmarks.simulate import play

STORY = "from benchmarks.simulate import play; play(6, verbose=True, storm=10)"


@pytest.mark.parametrize("seed", [79, 36, 26, 75])  # alone, with no sharing, peers and etcd
def test_no_violation(seed):
    assert play(seed, storm=40)[1] is None


def test_a_seed_replays_exactly_in_another_process():
    def story(hash_seed):
        environment = {**os.environ, "PYTHONHASHSEED": hash_seed}
        command = [sys.executable, "-c", STORY]
        return subprocess.run(command, env=environment, capture_output=True, text=True).stdout

    first = story("1")
    assert first == story("2")
    assert "link_observed" in first
