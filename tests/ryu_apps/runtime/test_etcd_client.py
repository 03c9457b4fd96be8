"""What the core assumes of etcd, asked of a real one and of the simulated one alike."""

import subprocess
import time
from http.server import BaseHTTPRequestHandler
from random import Random

import pytest

from diag_core.control.coordination.etcd.plan_store import PIECE_BYTES
from diag_core.control.etcd_requests import (
    MAX_OPERATIONS,
    MAX_REQUEST_BYTES,
    Count,
    Delete,
    Get,
    Grant,
    KeepAlive,
    Put,
    ReadClock,
    Revoke,
    Stored,
    Transaction,
    Watch,
    under,
)
from diag_core.control.messages import AskEtcd
from diag_core.errors import InputError
from mininet_topos.testbed import wait_for
from ryu_apps.runtime.etcd_client import EtcdClient
from ryu_apps.settings import read_settings
from tests.etcd import RealEtcd
from tests.ryu_apps.rest.browser import serving
from tests.simulation.etcd import MEMBERS, Call, Etcd
from tests.simulation.timeline import Timeline


def client_of(url, **settings):
    given = {"etcd": url, **{key: str(value) for key, value in settings.items()}}
    client = EtcdClient(read_settings(given, {}))
    return lambda request: client.ask(AskEtcd(url, request))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with RealEtcd(tmp_path_factory.mktemp("etcd")) as etcd:
        etcd.leader()
        yield etcd


class Real:
    def __init__(self, server, prefix):
        self.ask = client_of(server.setting, etcd_prefix=prefix)
        self.sleep, self._server = time.sleep, server

    def compact(self):
        self._server.post("kv/compaction", {"revision": do(self, Get("a")).revision})


class Simulated:
    def __init__(self):
        self._timeline = Timeline()
        self._etcd = Etcd(self._timeline, Random(0))
        self.sleep, self.compact = self._timeline.run, self._etcd.compact

    def ask(self, request):
        answers = []
        self._etcd.ask(Call(MEMBERS[0], request, lambda *both: answers.append(both), lambda: True))
        assert self._timeline.run_until(lambda: answers, 10)
        [(result, error)] = answers
        if error:
            raise error
        return result


@pytest.fixture(params=["real", "simulated"])
def etcd(request):
    if request.param == "simulated":
        return Simulated()
    return Real(request.getfixturevalue("server"), request.node.name)


def do(etcd, *operations, **unchanged):
    return etcd.ask(Transaction(operations, unchanged))


def test_a_transaction_is_one_revision_and_is_done_only_if_its_keys_are_unchanged(etcd):
    first = do(etcd, Put("a", b"\xff"), Put("d/1", b""), Put("d0", b"x"), a=0)
    assert first.succeeded and not do(etcd, Put("a", b"lost"), a=0).succeeded
    second = do(etcd, Put("d/2", b"2"), Count(*under("d/")), Count("b"), Get("a"), a=first.revision)
    assert (second.revision, second.counts) == (first.revision + 1, [2, 0])
    assert second.values == {"a": Stored(b"\xff", first.revision)}
    third = do(etcd, Delete("d/", "d/2"), Delete("none"), Get(*under("d/")))
    assert list(third.values) == ["d/2"]
    assert do(etcd, Delete("none")).revision == third.revision


def test_a_watch_tells_every_change_after_a_revision_until_that_is_compacted(etcd):
    start = after = do(etcd, Put("d/old", b"0")).revision
    put = do(etcd, Put("d/1", b"1"), Put("other", b"")).revision
    last = do(etcd, Delete("d/old")).revision
    seen = {}
    while after < last:
        after, values = etcd.ask(Watch(*under("d/"), after))
        seen |= values
    assert (after, seen) == (last, {"d/1": Stored(b"1", put), "d/old": None})
    big = do(etcd, Put("d/2", b"2" * 300_000)).revision
    assert etcd.ask(Watch(*under("d/"), last)) == (big, {"d/2": Stored(b"2" * 300_000, big)})
    etcd.compact()
    assert etcd.ask(Watch(*under("d/"), start)) is None


def test_keys_go_with_their_lease(etcd):
    short, revoked = etcd.ask(Grant(2)), etcd.ask(Grant(60))
    after = do(etcd, Put("d/1", b"1", short), Put("d/2", b"2", revoked)).revision
    assert do(etcd, Get("d/1")).values["d/1"].lease == short
    assert etcd.ask(KeepAlive(short))
    etcd.ask(Revoke(revoked))
    etcd.ask(Revoke(revoked))
    seen = {}
    while len(seen) < 2:
        after, values = etcd.ask(Watch(*under("d/"), after))
        seen |= values
    assert seen == {"d/1": None, "d/2": None}
    assert not etcd.ask(KeepAlive(short))
    with pytest.raises(OSError, match="requested lease not found"):
        do(etcd, Put("d/1", b"1", short))


def test_the_limits_of_a_request(etcd):
    piece = Random(0).randbytes(PIECE_BYTES)
    assert do(etcd, Put("a", piece), Get("a")).values["a"].value == piece
    with pytest.raises(OSError, match="request is too large"):
        do(etcd, Put("a", bytes(MAX_REQUEST_BYTES + 1)))
    puts = [Put(f"k{number}", b"") for number in range(MAX_OPERATIONS + 1)]
    assert do(etcd, *puts[1:], **{put.key: 0 for put in puts[1:]}).succeeded
    with pytest.raises(OSError, match="too many operations"):
        do(etcd, *puts)


def test_a_member_tells_its_time(server):
    before = time.time()
    assert before - 0.5 <= Real(server, "/").ask(ReadClock()) <= time.time() + 0.5


def test_prefixes_keep_networks_apart(server):
    one, other = (Real(server, prefix) for prefix in ("/site", "/site2/"))
    do(one, Put("a", b"1"))
    assert do(other, Get("a")).values == {}
    assert list(do(Real(server, "/site/"), Get("a")).values) == ["a"]


class NotEtcd(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b"<html>")


@pytest.mark.parametrize("request_", [Transaction([Get("a")]), Grant(5), Watch("a", "b", 1)])
def test_another_server_or_none_is_named_as_such(request_):
    with serving(NotEtcd) as url, pytest.raises(OSError, match="does not answer as etcd"):
        client_of(url)(request_)
    with pytest.raises(OSError, match=r"^Connection refused$"):
        client_of(url)(request_)


def test_tls_needs_a_trusted_server_and_a_client_certificate(tmp_path):
    command = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
    command += " -subj /CN=etcd -addext subjectAltName=IP:127.0.0.1 -keyout key -out cert"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    cert, key = tmp_path / "cert", tmp_path / "key"
    flags = [f"--cert-file={cert}", f"--key-file={key}", f"--trusted-ca-file={cert}"]
    with RealEtcd(tmp_path, flags=[*flags, "--client-cert-auth"], scheme="https") as etcd:
        ask = client_of(etcd.setting, etcd_ca=cert, etcd_cert=cert, etcd_key=key)

        def put():
            try:
                return ask(Transaction([Put("a", b"1")]))
            except OSError:  # it has yet to elect itself
                return None

        revision = wait_for(put, "etcd to answer").revision
        assert ask(Watch("a", "b", revision - 1)).revision == revision
        with pytest.raises(OSError, match="certificate verify failed"):
            client_of(etcd.setting, etcd_cert=cert, etcd_key=key)(Grant(5))
        with pytest.raises(OSError):
            client_of(etcd.setting, etcd_ca=cert)(Grant(5))
    for settings, complaint in [
        ({"etcd_ca": tmp_path / "none"}, "etcd_ca cannot be loaded: No such file"),
        ({"etcd_ca": key}, "etcd_ca cannot be loaded: expected PEM"),
        ({"etcd_cert": cert}, "etcd_cert and etcd_key cannot be loaded"),
    ]:
        with pytest.raises(InputError, match=complaint):
            client_of(etcd.setting, **settings)


def test_endpoints_are_read_as_people_write_them():
    found = read_settings({"etcd": "a, https://b:2379/ [::1]:12379,a", "etcd_prefix": "/x"}, {})
    assert found.etcd == ("http://a:2379", "https://b:2379", "http://[::1]:12379")
    assert found.etcd_prefix == "/x/"


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"etcd": "a", "peers": "b"}, "etcd replaces peers"),
        ({"etcd": "unix://a"}, "expected addresses such as http://HOST:2379"),
        ({"etcd": "a:port"}, "expected addresses"),
        ({"etcd": ","}, "expected addresses"),
        ({"etcd": "http://me:hidden@a"}, "a user name is not supported"),
        ({"etcd": "https://a", "etcd_key": "key"}, "etcd_key needs etcd_cert"),
        ({"etcd": "https://a, b", "etcd_ca": "ca"}, "http://b:2379 does not start with https"),
    ],
)
def test_wrong_settings_are_named(settings, complaint):
    with pytest.raises(InputError, match=complaint) as caught:
        read_settings(settings, {})
    assert "hidden" not in str(caught.value)
