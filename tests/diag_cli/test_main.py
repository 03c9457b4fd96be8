import os
import signal
import threading

import pytest

from diag_cli.main import guarded
from diag_core.topology import Switch, Topology, number_ports
from tests.diag_cli.helpers import PAPER, process, write_topology


def test_planning_imports_nothing_heavy():
    with process("plan", PAPER, variables={"PYTHONPROFILEIMPORTTIME": "1"}) as child:
        imported = {line.split()[-1] for line in child.communicate()[1].decode().splitlines()}
    assert "diag_core.plan" in imported
    assert not imported & {"ryu", "os_ken", "eventlet", "networkx", "yaml", "urllib.request"}


@pytest.mark.parametrize("words", [[], ["mend"], ["plan"], ["plan", PAPER, "--js"]])
def test_wrong_usage(ringdiag, words):
    assert ringdiag(*words).status == 2


def test_a_wrong_word_is_escaped(ringdiag):
    assert r"\x1b[2J" in ringdiag("plan", PAPER, "\x1b[2J").err


def test_a_crash_does_not_say_that_a_link_failed(capsys):
    assert guarded(lambda: 1 // 0) == 3
    assert "ZeroDivisionError" in capsys.readouterr().err


def test_a_closed_pipe_ends_it_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    with process("plan", PAPER, stdout=writer) as child:
        os.close(writer)
        assert (child.stderr.read(), child.wait()) == (b"", 141)


def test_ctrl_c_ends_it_quietly(server):
    asked, over = threading.Event(), threading.Event()

    def hang():
        asked.set()
        over.wait(60)
        return b""

    server.answers["POST /diag/verify"] = hang
    # A background job inherits an ignored SIGINT, but a handled one is reset for the child.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with process("verify", "--url", server.url) as child:
        signal.signal(signal.SIGINT, previous)
        assert asked.wait(60)
        child.send_signal(signal.SIGINT)
        assert (child.stderr.read(), child.wait()) == (b"", 130)
    over.set()


def test_an_ascii_locale(tmp_path):
    path = write_topology(tmp_path, Topology.build(number_ports([(1, 2)]), [Switch(1, "Zürich")]))
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    with process("simulate", path, "--cut", "1,2", variables=ascii_only) as child:
        out, err = child.communicate()
    assert (child.returncode, err) == (1, b"")
    assert rb"Z\xfcrich:1 -- 2:1" in out
