import json

import pytest

from diag_core.control.messages import Answer
from diag_core.wire import sign
from tests.diag_core.control.rig import KITE, between, is_healthy, started
from tests.simulation.cluster import Cluster, url_of

KEY = sign(b"s", b"peers")


def peer_of(controller):
    (peer,) = controller.call(controller.api.peers())
    return peer


def answer_with(peer, change, key=KEY):
    honest = peer.answer_peer

    def answer(job):
        body = json.dumps(change(json.loads(honest(job).body))).encode()
        signature = sign(key, b"!" + job.headers["X-Ringdiag-Signature"].encode() + body)
        return Answer(200, {"x-ringdiag-signature": signature.hex()}, body)

    peer.answer_peer = answer


@pytest.fixture
def pair():
    return started(KITE, [1, 2], [3, 4, 5], peers=True)


def test_a_peer_tells_its_plan_and_its_domain(pair):
    _, ours, other = pair
    answer_with(other, lambda report: {**report, "a later member": 1})
    peer = peer_of(ours)
    assert (peer["controller_id"], peer["domain"], peer["same_plan"]) == (2, [3, 4, 5], True)


@pytest.mark.parametrize(
    ("change", "key", "error"),
    [
        ({}, b"another key", "is not signed with our secret"),
        ({"version": 2}, KEY, "has version 2, and this release reads version 1"),
        ({"unsettled": ["5"]}, KEY, "malformed"),
        ({"blocked": [[5, "1"]]}, KEY, "malformed"),
        ({"plan_id": "no plan"}, KEY, "malformed"),
        ({"domain": 3}, KEY, "int"),
    ],
)
def test_an_answer_that_cannot_be_trusted_is_not_used(pair, change, key, error):
    cluster, ours, other = pair
    answer_with(other, lambda report: report | change, key)
    cluster.run(2)
    peer = peer_of(ours)
    assert not peer["reachable"] and error in peer["error"]
    assert is_healthy(ours) and not ours.faults


def test_an_old_answer_cannot_be_played_again(pair):
    cluster, ours, other = pair
    honest, kept = other.answer_peer, []
    other.answer_peer = lambda job: kept.append(honest(job)) or kept[0]
    cluster.run(3)
    assert "not signed" in peer_of(ours)["error"]


def test_a_question_that_is_not_signed_gets_no_answer(pair):
    _, ours, _ = pair
    assert ours.api.answer_peer(b"{}", sign(KEY, b"?{}").hex())
    assert ours.api.answer_peer(b"{}", sign(b"another key", b"?{}").hex()) is None


def test_a_peer_that_never_answers_costs_two_seconds(pair):
    cluster, ours, other = pair
    other.is_isolated, began = True, cluster.now
    assert peer_of(ours)["error"] == "no answer in 2 s"
    assert cluster.now - began < 2.1


def test_a_forgotten_topology_is_not_merged_back():
    cluster, gone = Cluster(KITE), between(KITE, 2, 3)
    settings = {"peers": (url_of(1), url_of(2)), "secret": "s", "discovers": True}
    both = [cluster.add(domain, **settings) for domain in ([1, 2], [3, 4, 5])]
    assert cluster.run_until(lambda: all(map(is_healthy, both)), 20)
    cluster.network.cut(gone)
    cluster.run(5)
    both[0].call(both[0].api.forget_topology())
    cluster.run(15)
    for controller in both:
        assert set(controller.api.plan().topology.links) == set(KITE.links) - {gone}
        assert is_healthy(controller)
