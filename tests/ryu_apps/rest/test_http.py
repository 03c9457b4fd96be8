"""Odd requests get an answer that names the cause, and never a 500."""

from random import Random

import pytest

from ryu_apps.rest.http import LARGE_BODY, SMALL_BODY
from tests.ryu_apps.rest.contract import DESCRIPTION
from tests.ryu_apps.rest.raw import exchange, head, opened, response_on
from tests.ryu_apps.rig import PAPER_ID

CHUNKED = "Transfer-Encoding: chunked"


def chunk(data):
    return b"%x\r\n%b\r\n" % (len(data), data)


@pytest.mark.parametrize(
    ("method", "path", "limit"),
    [("POST", "/diag/verify", SMALL_BODY), ("PUT", "/diag/topology", LARGE_BODY)],
)
def test_a_large_body_is_refused_before_it_is_sent(shared, method, path, limit):
    request = head(method, path, f"Content-Length: {limit + 1}")
    with opened(shared, request) as connection, response_on(connection) as response:
        assert response.status == 413
        assert f"larger than {limit >> 20} MiB" in response.read().decode()


@pytest.mark.parametrize(
    ("headers", "body", "status", "cause"),
    [
        ([CHUNKED], chunk(b'{"ste') + chunk(b'ps": 1}') + chunk(b""), 400, "steps is true"),
        ([CHUNKED], chunk(b" " * (SMALL_BODY + 1)) + chunk(b""), 413, "larger than"),
        ([CHUNKED], chunk(b"{}"), 400, "did not arrive whole"),
        ([CHUNKED], b"zz\r\n{}\r\n", 400, "did not arrive whole"),
        ([CHUNKED], b"-5\r\n{}\r\n", 400, "did not arrive whole"),
        ([CHUNKED], b"ffffffffffffffffffffff\r\n{}", 400, "did not arrive whole"),
        (["Content-Length: 9"], b"{}", 400, "shorter than its Content-Length"),
        (["Transfer-Encoding: gzip, chunked"], chunk(b"{}") + chunk(b""), 415, "Transfer-Encoding"),
        (["Content-Encoding: gzip", "Content-Length: 2"], b"\x1f\x8b", 415, "Content-Encoding"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_odd_bodies(shared, headers, body, status, cause):
    response = exchange(shared, "POST", "/diag/verify", *headers, body=body)
    assert response.status == status
    assert cause in response.error


@pytest.mark.parametrize(
    "path",
    [
        "/diag/status/",
        "/diag/status%0a",
        "/diag/%ff%fe",
        "/diag/\xe9",
        "/diag/map/../openapi.yaml",
        "/diag/map/..%2f..%2fsettings.py",
        "/diag/map/%00.js",
        f"/diag/map/{'a' * 300}.js",
        "*",
    ],
)
def test_odd_paths_are_not_found(shared, path):
    response = exchange(shared, "GET", path)
    assert response.status == 404
    assert response.error


def test_head_gives_no_body(shared):
    for path in ("/diag/status", "/diag/events/stream", "/metrics"):
        with opened(shared, head("HEAD", path, "Connection: close")) as connection:
            answer = b"".join(iter(lambda c=connection: c.recv(4096), b""))
        assert answer.startswith(b"HTTP/1.1 200")
        assert answer.partition(b"\r\n\r\n")[2] == b""


def test_no_mix_of_odd_parts_gives_a_500(shared):
    rng = Random(1)
    harmless = [p for p in DESCRIPTION["paths"] if not p.endswith(("stream", "rules", "topology"))]
    junk = ["", "%", "%ff", "\xff", "\xb2", "-1", "9" * 5000, "[", "a:b:c", "1,2", '"', "%00", "//"]
    names = ["Authorization", "Origin", "Content-Type", "Accept", "Range", "If-None-Match"]
    names += ["Content-Length", "Transfer-Encoding", "Cookie", "X-Ringdiag-Signature"]
    statuses = set()
    for _ in range(400):
        path = rng.choice(harmless).format_map(dict.fromkeys(["dpid", "port", "file", "id"], "{}"))
        path = path.replace("{}", rng.choice(junk)) + rng.choice(["", f"?after={rng.choice(junk)}"])
        method = rng.choice(["GET", "GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS", "get", "X"])
        headers = [f"{name}: {rng.choice(junk)}" for name in rng.sample(names, rng.randrange(3))]
        host = rng.choice(["localhost", "localhost:\xff", "127.0.0.1:x", None, rng.choice(junk)])
        status = exchange(shared, method, path, *headers, host=host).status
        assert status < 500, (method, path, headers, host)
        statuses.add(status)
    assert statuses >= {200, 400, 403, 404, 405}
    assert shared.status()["plan_id"] == PAPER_ID
