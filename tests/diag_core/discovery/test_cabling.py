import random

import pytest

from diag_core.discovery.cabling import Cabling
from diag_core.topology import Link, Port, Topology

OLD = Link(Port(1, 1), Port(2, 1))
MOVED = Link(Port(1, 1), Port(3, 1))


def test_a_moved_cable_displaces_the_link_that_it_was():
    cabling = Cabling()
    cabling.add(OLD)
    cabling.add(MOVED)
    assert (cabling.links(), cabling.link_at(OLD.dst)) == ({MOVED}, None)
    cabling.add(OLD)
    assert cabling.links() == {OLD}


def test_a_peer_does_not_bring_back_a_removed_link():
    ours, theirs = Cabling(), Cabling()
    ours.add(OLD)
    theirs.merge(ours.rows())
    ours.remove(OLD)
    ours.merge(theirs.rows())
    theirs.merge(ours.rows())
    assert ours.links() == theirs.links() == set()


@pytest.mark.parametrize("seed", range(20))
def test_controllers_agree_whatever_the_order_and_no_port_is_used_twice(seed):
    rng = random.Random(seed)
    copies = [Cabling() for _ in range(3)]
    for _ in range(60):
        one, other = rng.sample(copies, 2)
        link = Link.between(*(Port(dpid, rng.randint(1, 2)) for dpid in rng.sample(range(1, 5), 2)))
        rng.choice([one.add, one.add, one.remove])(link)
        if rng.random() < 0.3:
            one.merge(other.rows())
    final = [copy.rows() for copy in copies]
    for copy in copies:
        for rows in rng.sample(final, 3):
            copy.merge(rows)
    assert len({copy.digest() for copy in copies}) == 1
    assert set(Topology.build(copies[0].links()).links) == copies[1].links()
