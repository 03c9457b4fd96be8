import pytest

from tests.ryu_apps.rig import PAPER, PAPER_ID, Controller, mocks_for


@pytest.fixture(scope="package")
def _process(tmp_path_factory):
    folder = tmp_path_factory.mktemp("controller")
    with Controller(folder, topology=PAPER, monitor_interval=0, min_timeout=0.05) as controller:
        controller.wait_ready(60)
        yield controller


@pytest.fixture
def shared(_process):
    """One controller for many tests, with the paper's network and no monitor."""
    logged = len(_process.log)
    yield _process
    status = _process.status()
    if (status["plan_id"], status["topology_source"]) != (PAPER_ID, "file"):
        _process.delete("/diag/topology")
    assert "Traceback" not in _process.log[logged:]


@pytest.fixture
def unplugged(shared):
    with mocks_for(shared) as mocks:
        yield mocks


@pytest.fixture
def mocks(shared, unplugged):
    shared.attach(unplugged)
    return unplugged
