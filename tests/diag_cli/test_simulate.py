import pytest

from diag_core.formats import link_from_json
from tests.diag_cli.helpers import CAMPUS, PAPER, write_topology
from tests.networks import network, paper


def test_no_cut_is_healthy(ringdiag):
    result = ringdiag("simulate", PAPER)
    assert (result.status, result.lines[-1]) == (0, "healthy (2 probes, 1 round)")


@pytest.mark.parametrize("cut", paper().links, ids=str)
def test_each_cut_is_named_from_one_switch(ringdiag, cut):
    result = ringdiag("simulate", PAPER, "--cut", cut.src, "--domain", "s4", "--json")
    assert result.status == 1
    assert [link_from_json(link) for link in result.json["failed_links"]] == [cut]
    assert {probe["origin"] for step in result.json["steps"] for probe in step["probes"]} == {4}


def test_a_one_way_cut_shows_its_direction(ringdiag):
    result = ringdiag(
        "simulate", CAMPUS, "--cut-one-way", "core-east:2", "--strategy", "exhaustive"
    )
    assert result.status == 1
    assert result.lines[-1].startswith("core-east:2 -> core-west:2 one way")


def test_m_sets_the_probes_of_a_round(ringdiag, tmp_path):
    circle = write_topology(tmp_path, network([(n, n % 60 + 1) for n in range(1, 61)]))

    def first_round(m):
        result = ringdiag("simulate", circle, "--cut", "30,31", "--domain", 1, "-m", m, "--json")
        return result.json["steps"][1]["count"]

    assert first_round(5) == 5 * first_round(1)


def test_a_component_out_of_reach_is_inconclusive(ringdiag, tmp_path):
    result = ringdiag(
        "simulate", write_topology(tmp_path, network([(1, 2), (3, 4)])), "--domain", 1
    )
    assert (result.status, result.lines[-2:]) == (3, ["UNOBSERVED LINK", "3:1 -- 4:1"])


@pytest.mark.parametrize(
    "flags",
    [["--cut", "s1,s7"], ["--domain", ""], ["--strategy", "luck"], ["-m", "0"], ["-m", "x"]],
)
def test_wrong_input(ringdiag, flags):
    result = ringdiag("simulate", PAPER, *flags)
    assert (result.status, result.out) == (2, "")
