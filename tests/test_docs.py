"""The manual is held to the product."""

import ast
import re
import shlex
import subprocess
import sys
from dataclasses import fields
from pathlib import Path
from typing import get_args

import pytest

from diag_cli.arguments import parser
from diag_cli.main import main
from diag_core.control.settings import Settings
from diag_core.control.switches.session import State
from diag_core.plan import Options
from tests.ryu_apps.rest.contract import DESCRIPTION

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = (ROOT / "docs/reference.md").read_text()


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def examples(page):
    return "\n".join(re.findall(r"(?ms)^```(?:sh|console)\n.*?^```|^ {4}[^\n]*", page.read_text()))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.is_file()
        assert not anchor or anchor in anchors(target)


def test_every_setting_is_in_the_reference():
    section = REFERENCE.partition("## Settings")[2].partition("\n## ")[0]
    names = {field.name for field in (*fields(Settings), *fields(Options))} - {"options"}
    assert set(re.findall(r"(?m)^\| `(\w+)`", section)) == names


def test_every_event_type_is_explained():
    page = (ROOT / "docs/monitoring.md").read_text()
    types = DESCRIPTION["components"]["schemas"]["Event"]["properties"]["type"]["enum"]
    assert [kind for kind in types if f"`{kind}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_of_the_examples_are_understood(page):
    for words in re.findall(r"(?m)^(?:\$ | {4}|\S*bin/)?ringdiag (?!run)(.*)", examples(page)):
        assert parser().parse_args(shlex.split(words, comments=True)).module


@pytest.mark.parametrize("command", ["plan", "simulate"])
def test_the_output_in_the_examples_is_what_the_command_prints(command, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    page = (ROOT / "docs/command-line.md").read_text()
    [(words, output)] = re.findall(rf"(?s)\$ ringdiag ({command} .*?)\n(.*?)```", page)
    main(words.split())
    assert capsys.readouterr().out == output


def test_troubleshooting_has_every_switch_state_and_quotes_real_messages():
    page = (ROOT / "docs/troubleshooting.md").read_text()
    rows = [re.findall("`(.*?)`", cell) for cell in re.findall(r"(?m)^\| (.*?) \|", page)]
    quoted = {text for row in rows for text in row}
    assert quoted >= set(get_args(State))
    messages = "\n".join(
        re.sub(r"\{.*?\}", "N", ast.unparse(node))
        if isinstance(node, ast.JoinedStr)
        else str(node.value)
        for package in ("diag_cli", "diag_core", "ryu_apps")
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.JoinedStr | ast.Constant)
    )
    missing = {text for text in quoted if text.replace(" P", " N") not in messages}
    assert missing <= {"Connection refused"}  # the system's words


def test_the_public_python_example_runs():
    [example] = re.findall(r"(?s)```python\n(.*?)```", REFERENCE)
    output = subprocess.check_output([sys.executable, "-c", example], cwd=ROOT, text=True)
    assert "'verification': 9" in output
    assert "'src': {'dpid': 1, 'port': 1}, 'dst': {'dpid': 2, 'port': 1}" in output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_step_that_connects_a_bridge_makes_it_secure(page):
    for paragraph in page.read_text().split("\n\n"):
        if re.search(r"(?m)^\s*(sudo )?(ovs-vsctl set-controller|mn .*--controller)", paragraph):
            assert re.search("fail_?mode=secure", paragraph, re.IGNORECASE), paragraph
