from tests.diag_core.topology.samples import SAMPLES, links, names, read, refusal, ryu_entry


def test_switches_are_named_after_their_interfaces():
    assert names(read(SAMPLES["ryu.json"])) == {1: "s1", 2: "s2", 10: "s10"}


def test_a_link_seen_one_way_is_kept_with_a_warning():
    topology = read([ryu_entry(16, 0x10000000, 1, 16)])
    assert links(topology) == [f"1:16-16:{0x10000000}"]
    assert "listed from one end only" in topology.warnings[0]


def test_directions_that_disagree_are_an_error():
    message = refusal([ryu_entry(1, 1, 2, 1), ryu_entry(2, 1, 3, 1)])
    assert message.startswith("[1]: port 1 of switch 2 is used twice")


def test_an_empty_answer_says_what_to_do():
    assert "--observe-links" in refusal([])
