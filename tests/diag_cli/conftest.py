import os

import pytest

from diag_cli.main import main
from tests.diag_cli.helpers import Result, Server


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    """No test reaches a user's controller: one that names no URL gets a malformed one."""
    for name in list(os.environ):
        if name.startswith("RINGDIAG_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("RINGDIAG_URL", "no URL was given")


@pytest.fixture
def ringdiag(capsys):
    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        result = Result(status, *capsys.readouterr())
        assert "Traceback" not in result.err
        return result

    return run


@pytest.fixture
def server():
    with Server() as running:
        yield running
