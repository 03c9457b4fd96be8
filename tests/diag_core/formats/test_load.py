import codecs
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from diag_core.errors import TopologyError
from diag_core.formats import load_topology, topology_from_json
from tests.diag_core.formats.samples import LINKS, SAMPLES, links, names, read, refusal
from tests.networks import paper

EXAMPLES = Path(__file__).parents[3] / "examples"
SAVED = {
    "clean": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16-unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank-lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", SAMPLES)
def test_every_format_gives_the_same_links_however_it_is_saved_or_named(name, saved):
    for called in (name, "topology", "wrong.gml"):
        if called == "wrong.gml" and name in ("links.csv", "plain.txt"):
            continue  # a list has no sign of its own
        topology = read(SAVED[saved](SAMPLES[name]), called)
        assert (links(topology), topology.warnings) == (LINKS, ())


@pytest.mark.parametrize("name", ["paper.json", "paper.csv", "mininet-session.txt"])
def test_the_examples_hold_the_papers_network(name):
    topology = load_topology(EXAMPLES / name)
    assert topology.links == paper().links
    assert names(topology) == {dpid: f"s{dpid}" for dpid in range(1, 8)}


def test_the_campus_example_loads():
    topology = load_topology(EXAMPLES / "campus.yaml")
    assert (len(topology.links), names(topology)[0x30], topology.warnings) == (7, "lab", ())


@pytest.mark.parametrize(
    "text", ["", " \n", "not json", "null", "42", "[]", "{}", "this is not it"]
)
def test_stray_text_is_not_a_topology(text):
    assert refusal(text)


def test_the_extension_chooses_the_error_when_the_content_does_not():
    assert "not valid JSON" in refusal("oops", "net.JSON")
    assert "not valid JSON" in refusal('/* ours */\n{\n"links": []}', "net.json")
    assert "not valid XML" in refusal("oops", "net.graphml")


def test_yaml_flow_style_is_not_taken_for_broken_json():
    text = "{links: [{src: {dpid: 1, port: 2}, dst: {dpid: 3, port: 4}}]}"
    assert links(read(text, "net.yml")) == ["1:2-3:4"]


def test_a_flood_of_warnings_is_counted():
    warnings = read("1 2\n" + "1 1\n" * 130).warnings
    assert (len(warnings), warnings[-1]) == (101, "net: and 31 more warnings")


def test_graphml_loads_without_the_heavy_libraries(tmp_path):
    (tmp_path / "net").write_text(SAMPLES["net.graphml"])
    script = (
        "import sys, diag_core.topology as t; t.load_topology(sys.argv[1]);"
        "print(sorted({'yaml', 'networkx'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, tmp_path / "net"]
    assert subprocess.check_output(command, cwd=EXAMPLES.parent, text=True) == "[]\n"


JUNK = st.binary(max_size=6) | st.sampled_from(
    [
        *(character.encode() for character in "[]{}<>\"',;:#&*!|-\n\t 0²\x85\u2028"),
        *(b"9" * 5000, b"\\ud800", b"&#0;", b"&#xD800;", b"null", b"1e999", b"<<: ", b"&a ", b"*a"),
        *(b"-eth", b"<->", b"lo:", b"]\n]", b"[" * 40, b"\n---\n", b"? ", b"<node/>", b"true"),
    ]
)


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), JUNK), min_size=1, max_size=3))
def test_a_damaged_file_loads_soundly_or_gets_a_printable_error(name, edits):
    data = SAMPLES[name].encode()
    for place, length, junk in edits:
        start = int(place * len(data))
        data = data[:start] + junk + data[start + length :]
    try:
        topology = read(data, name)
    except TopologyError as error:
        messages = [str(error)]
    else:
        messages = topology.warnings
        assert topology_from_json(topology.to_json()) == topology
    for message in messages:
        assert message.startswith(f"{name}: ")
        assert message.isprintable()
        assert len(message) < 1000


@pytest.mark.parametrize("name", SAMPLES)
def test_a_markdown_fence_is_passed_over(name):
    assert links(read(f"```text\n{SAMPLES[name]}\n```\n")) == LINKS


@pytest.mark.parametrize("top", ["// saved today", "# the lab\n", "me@lab:~$ curl -s $URL"])
def test_a_comment_or_command_above_json_is_passed_over(top):
    assert links(read(f"{top}\n{SAMPLES['onos.json']}")) == LINKS
    assert refusal(f'{top.strip()}\n{{"links": ]').startswith("line 2, column 11")


@pytest.mark.parametrize("first", ["topology", "formats"])
def test_the_readers_can_be_imported_from_the_model_s_package(first):
    program = (
        f"import diag_core.{first}\n"
        "from diag_core.topology import *\n"
        "from diag_core.topology import load_topology\n"
        "print(parse_topology(b'1 2 5 1').links[0], load_topology.__name__, MAX_NESTING)"
    )
    assert subprocess.check_output([sys.executable, "-c", program]) == b"1:2-5:1 load_topology 32\n"
