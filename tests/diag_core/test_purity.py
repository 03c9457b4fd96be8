"""The core has no framework, network, thread or clock, and its decisions touch no disk."""

import ast
import re
from pathlib import Path

import pytest

import diag_core

CORE = Path(diag_core.__file__).parent
NEVER = {
    *("eventlet", "greenlet", "os_ken", "ryu", "ryu_apps", "diag_cli", "mininet_topos"),
    *("socket", "ssl", "http", "select", "selectors", "subprocess", "asyncio", "etcd3gw"),
    *("threading", "_thread", "multiprocessing", "concurrent", "time", "logging"),
}
NOT_IN_CONTROL = {"os", "random", "secrets", "uuid", "shutil", "fcntl", "tempfile"}
CLOCK_OR_UNSEEDED = r"^(?:\w+\.)?(date(?:time)?\.(?:now|utcnow|today)|Random\(\))"
DISK = {"open", "read_file", "replace_file", "read_bytes", "write_bytes", "read_text", "write_text"}


def offences(source, forbidden, calls=()):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from forbidden & {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and ast.unparse(node) != "from random import Random":
            yield from forbidden & {node.module.partition(".")[0]}
        elif isinstance(node, ast.Call):
            name = getattr(node.func, "id", getattr(node.func, "attr", None))
            yield from {name} & {"__import__", "import_module", *calls}
            yield from re.findall(CLOCK_OR_UNSEEDED, ast.unparse(node))[:1]


@pytest.mark.parametrize(
    ("folder", "forbidden", "calls"), [("", NEVER, ()), ("control", NOT_IN_CONTROL, DISK)]
)
def test_the_core_does_no_io(folder, forbidden, calls):
    found = {
        str(path.relative_to(CORE)): names
        for path in (CORE / folder).rglob("*.py")
        if (names := sorted(offences(path.read_text(), forbidden, calls)))
    }
    assert found == {}


def test_the_check_sees_each_way_in():
    source = "import os.path\ndef f():\n    from time import sleep\n    Path().read_text()"
    assert sorted(offences(source, {"os", "time"}, DISK)) == ["os", "read_text", "time"]
    source = "from random import Random\nRandom(1), Random(), datetime.now(), context.now()"
    assert list(offences(source, {"random"})) == ["Random()", "datetime.now"]
