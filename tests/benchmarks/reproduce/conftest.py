import json

import networkx as nx
import pytest

from tests.diag_core.walk.helpers import K4
from tests.networks import PAPER_PAIRS


@pytest.fixture
def zoo_folder(tmp_path):
    """The paper's network and four fully joined switches, laid out as the Zoo is."""
    folder = tmp_path / "zoo"
    for kind, write in ("graphml", nx.write_graphml), ("gml", nx.write_gml):
        (folder / kind).mkdir(parents=True)
        for name, pairs in ("Paper", PAPER_PAIRS), ("K4", K4):
            write(nx.Graph(pairs), folder / kind / f"{name}.{kind}")
    reference = {"Paper": {"links": 9, "shortest_walk": 11}, "K4": {"links": 6, "shortest_walk": 8}}
    (folder / "reference.json").write_text(json.dumps(reference))
    return folder
