import pytest

from benchmarks.live.setting import Setting
from mininet_topos.networks import abilene, ring


@pytest.fixture
def setting(tmp_path):
    return Setting({"Abilene": abilene()}, "the Zoo", tmp_path)


@pytest.fixture
def triangle(tmp_path):
    return Setting({"triangle": ring(3)}, "a test", tmp_path)
