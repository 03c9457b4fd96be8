import os
import pty
import threading

from diag_cli.terminal import escape, table
from tests.diag_cli.helpers import HEALTHY, process


def test_orders_to_the_terminal_become_text():
    assert escape("a\x1b]0;x\x07\r\x9b\u202e\udcff") == r"a\x1b]0;x\x07\r\x9b\u202e\udcff"


def test_columns_allow_for_wide_and_combining_characters(capsys):
    assert table([("東京", 1), ("e\u0301", 2)]) == ["東京  1", "e\u0301     2"]


def test_progress_shows_on_a_terminal_and_is_wiped(server):
    seen = threading.Event()
    server.answers["POST /diag/verify"] = lambda: seen.wait(60) and HEALTHY
    jobs = [{"kind": "verify", "probes": 7}, {"kind": "monitor", "probes": 1}]
    server.answers["GET /diag/status"] = {"running": jobs}
    screen, terminal = pty.openpty()
    with process("verify", "--url", server.url, stderr=terminal) as child:
        os.close(terminal)
        shown = os.read(screen, 1000)
        seen.set()
        assert child.stdout.read().startswith(b"healthy")
        shown += os.read(screen, 1000)
    os.close(screen)
    assert shown.startswith(b"\rverify: 7 probes sent")
    assert shown.endswith(b" " * 20 + b"\r")
