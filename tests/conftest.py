"""Tests marked `ovs` skip where the test bed cannot run, except in CI, where they must run."""

import functools
import gc
import os

import pytest

from mininet_topos.testbed import unavailable

why_no_bed = functools.cache(unavailable)


def pytest_runtest_setup(item):
    if item.get_closest_marker("ovs") and (reason := why_no_bed()):
        if os.environ.get("CI"):
            pytest.fail(f"CI must run the Open vSwitch tests, but {reason}", pytrace=False)
        pytest.skip(reason)


def pytest_collection_finish():
    """Or the collector would walk every collected test again and again during the simulations."""
    gc.freeze()
    gc.set_threshold(20_000)
