import gzip
import json

import networkx as nx
import pytest

from diag_core.formats.foreign import FORMATS_READ
from tests.diag_core.formats.samples import refusal

GRAPH = nx.path_graph(3)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"PK\x03\x04\x14\0xl/workbook.xml", "Excel workbook (xlsx), which is not read: save"),
        (gzip.compress(b"1 2\n", mtime=0), "gzip"),
        ("// lab\ndigraph {\n graph [rankdir=LR]\n a -> b\n}\n", "DOT"),
        ("\n".join(nx.generate_gexf(GRAPH)), "GEXF"),
        ("\n".join(nx.generate_pajek(GRAPH)), "Pajek"),
        (json.dumps(nx.cytoscape_data(GRAPH)), "Cytoscape"),
        (json.dumps(nx.adjacency_data(GRAPH)), "adjacency"),
        ("<mxfile/>", "draw.io"),
        ("<network-topology/>", "OpenDaylight's XML"),
        ("from mininet.topo import Topo\n", "Mininet script"),
        ("name: lab\ntopology:\n  links:\n  - endpoints: [a, b]\n", "containerlab"),
        ('{"cables": []}', '"links" is missing'),
        ("some words in a row here\n", "is not a link"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "bytes",
)
def test_another_format_is_refused_by_name_with_those_that_are_read(content, name):
    message = refusal(content)
    assert name in message.removesuffix(FORMATS_READ)
    assert message.endswith(FORMATS_READ)
