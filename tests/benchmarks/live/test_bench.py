import shutil

import pytest

from benchmarks import bench
from benchmarks.reproduce.page import Section
from benchmarks.reproduce.plot import Plot
from mininet_topos.testbed import BedError


@pytest.fixture
def page(tmp_path, monkeypatch):
    monkeypatch.setattr(bench, "unavailable", lambda: None)
    monkeypatch.setattr(bench, "mkdtemp", lambda prefix: tmp_path)
    return shutil.copy(bench.PAGE, tmp_path / "benchmarks.md")


def test_a_fault_or_a_broken_part_fails_the_run_but_not_the_other_parts(page, monkeypatch, capsys):
    def broken(setting, args):
        raise BedError("no switch")

    def part(*faults):
        plot = Plot("A title", "x", "y", {"series": [(1, 2)]})
        return lambda setting, args: Section([f"New: {setting}"], plot, [], faults)

    parts = {"detection": broken, "cost": part(), "soak": part("a false alarm"), "grey": part()}
    monkeypatch.setattr(bench, "PARTS", parts)
    runs = [["cost", "grey"], ["soak"], ["detection", "cost"]]
    assert [bench.main(["--only", *only], page) for only in runs] == [0, 1, 1]
    assert page.read_text().count("New: Abilene (11 switches, 14 links) and Geant2012") == 3
    errors = capsys.readouterr().err
    assert "`soak`: a false alarm" in errors and "`detection`: it broke off: no switch" in errors


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--trials", "0"], "a whole number above 0, not '0'"),
        (["--minutes", "nan"], "a number above 0, not 'nan'"),
        (["--zoo", "."], "Abilene is not among the 1 networks"),
    ],
)
def test_bad_arguments_are_named(page, monkeypatch, capsys, words, message):
    monkeypatch.chdir(page.parent)
    page.with_name("Other.graphml").touch()
    with pytest.raises(SystemExit, match="2"):
        bench.main(words, page)
    assert message in capsys.readouterr().err
