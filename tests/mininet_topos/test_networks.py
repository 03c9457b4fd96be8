import json

import networkx as nx
import pytest
import topohub

from diag_core.errors import TopologyError
from diag_core.formats import load_topology
from mininet_topos.__main__ import main
from mininet_topos.networks import NETWORKS, resolve
from tests.networks import paper


def graph(spec):
    return nx.MultiGraph((link.src.dpid, link.dst.dpid) for link in resolve(spec).links)


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("line,5", nx.path_graph(5)),
        ("ring,6", nx.cycle_graph(6)),
        ("tree", nx.balanced_tree(2, 2)),
        ("tree,3,1", nx.path_graph(4)),
        ("tree,fanout=3", nx.balanced_tree(3, 2)),
        ("grid,3,4", nx.grid_2d_graph(3, 4)),
        ("grid,4,1", nx.path_graph(4)),
    ],
)
def test_shapes(spec, expected):
    assert nx.is_isomorphic(graph(spec), nx.MultiGraph(expected))


def test_paper():
    assert resolve("paper") == paper()


def test_fat_tree_has_every_equal_path_between_pods():
    network = graph("fattree,6")
    assert sorted(degree for _, degree in network.degree) == [3] * 18 + [6] * 27
    assert len(list(nx.all_shortest_paths(network, 15, 45))) == 9


def test_abilene_is_the_zoo_network():
    zoo = topohub.get("topozoo/Abilene")
    cities = {node["id"]: node["name"] for node in zoo["nodes"]}
    ours = resolve("abilene")
    names = {switch.dpid: switch.name for switch in ours.switches}
    assert sorted(sorted(names[end.dpid] for end in link) for link in ours.links) == sorted(
        sorted([cities[edge["source"]], cities[edge["target"]]]) for edge in zoo["edges"]
    )


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("papr", "neither a file nor one of paper, line"),
        ("grid,x", "grid,ROWS,COLUMNS"),
        ("grid,1,2,3", "grid,ROWS,COLUMNS"),
        ("grid,depth=2", "grid,ROWS,COLUMNS"),
        ("grid,1,1", "switches must be between 2"),
        ("line,0", "switches must be between 2"),
        ("fattree,3", "even"),
        ("tree,60,60", "more than"),
    ],
)
def test_a_wrong_spec_names_the_cause(spec, cause):
    with pytest.raises(TopologyError, match=cause):
        resolve(spec)


@pytest.mark.parametrize("name", NETWORKS)
def test_the_exported_file_is_the_same_network(name, tmp_path, capsys):
    main([name])
    path = tmp_path / "a, b.json"
    path.write_text(capsys.readouterr().out)
    assert json.loads(path.read_text())["links"]
    assert load_topology(path) == resolve(str(path)) == resolve(name)


def test_exporting_a_wrong_spec_is_a_usage_error(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["fattree,3"])
    assert "even k" in capsys.readouterr().err
