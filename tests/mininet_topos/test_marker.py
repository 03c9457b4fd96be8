"""What tests/conftest.py does with the `ovs` marker on a machine with no Open vSwitch."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

RUN_WITHOUT_ROOT = """
import os, sys, pytest
os.geteuid = lambda: 1000
sys.exit(pytest.main(["-rs", "-pno:cacheprovider", "tests/mininet_topos/test_topos.py"]))
"""


@pytest.mark.parametrize(("ci", "status", "words"), [("", 0, "SKIPPED"), ("true", 1, "CI must")])
def test_it_skips_except_in_ci(ci, status, words):
    result = subprocess.run(
        [sys.executable, "-c", RUN_WITHOUT_ROOT],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"CI": ci},
        capture_output=True,
        text=True,
    )
    assert result.returncode == status
    assert words in result.stdout
    assert "Mininet needs" in result.stdout
