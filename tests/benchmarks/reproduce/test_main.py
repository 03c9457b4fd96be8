from xml.etree import ElementTree

import pytest

from benchmarks.reproduce.__main__ import PAGE, PARTS, main
from benchmarks.reproduce.page import Section, Target
from benchmarks.reproduce.plot import Plot


@pytest.fixture
def page(tmp_path):
    path = tmp_path / "evaluation.md"
    path.write_bytes(PAGE.read_bytes())
    return path


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize(("faults", "status"), [([], 0), (["blames 1:1-2:1"], 1)])
def test_one_part_rewrites_its_own_figures_alone(
    page, zoo_folder, monkeypatch, capsys, part, faults, status
):
    plot = Plot("A title", "x", "y", {"series": [(1, 2), (3, 4)]}, {"level": 3}, log="xy")
    section = Section(["New figures."], plot, [Target("a | b", "2", False, "It is 2.")], faults)
    monkeypatch.setitem(PARTS, part, lambda _: section)
    old = page.read_text()
    assert main(["--zoo", str(zoo_folder), "--only", part], page) == status

    before, _, rest = page.read_text().partition(f"<!-- measured: {part} -->")
    inside, _, after = rest.partition(f"<!-- end: {part} -->")
    assert old.startswith(before) and old.endswith(after)
    assert inside.strip().startswith("New figures.")
    assert f"`python -m benchmarks.reproduce --only {part} --zoo ZOO`" in inside
    assert "- It is 2." in inside and "**no**" not in inside
    printed = capsys.readouterr()
    assert r"| a \| b | 2 | **no** |" in printed.out
    assert (
        "A title"
        in ElementTree.parse(page.parent / f"img/evaluation-{part}.svg").getroot().itertext()
    )
    assert all(fault in printed.err for fault in faults)


def test_a_folder_without_networks_is_named(page, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["--zoo", str(tmp_path / "nowhere")], page)
    assert f"no .graphml file in {tmp_path / 'nowhere'}" in capsys.readouterr().err


def test_a_page_without_markers_is_left_as_it_was(page, capsys):
    page.write_text("Prose.")
    with pytest.raises(SystemExit, match="2"):
        main([], page)
    assert "lacks the lines <!-- measured: rules -->" in capsys.readouterr().err
    assert page.read_text() == "Prose."
