import socket
import threading

import pytest

from diag_cli.client import is_local
from tests.diag_cli.helpers import HEALTHY, Server, http

VERIFY = "POST /diag/verify"


def test_the_url_comes_from_the_flag_or_the_environment(ringdiag, server, monkeypatch):
    server.answers[VERIFY] = HEALTHY
    assert ringdiag("verify", "--url", f"127.0.0.1:{server.server_port}/diag/").status == 0
    monkeypatch.setenv("RINGDIAG_URL", server.url)
    assert ringdiag("verify").status == 0


@pytest.mark.parametrize(
    "form", ["", "ftp://{}", "http://{}x", "http://{}/a b", "http://[{}", "http://me:secret@{}"]
)
def test_a_malformed_url(ringdiag, server, form):
    result = ringdiag("verify", "--url", form.format(f"127.0.0.1:{server.server_port}"))
    assert (result.status, server.requests) == (2, [])
    assert "secret" not in result.err


def test_the_token_file_wins_over_the_environment(ringdiag, server, monkeypatch, tmp_path):
    monkeypatch.setenv("RINGDIAG_TOKEN", "first")
    (tmp_path / "token").write_bytes(b"\xef\xbb\xbfsecond\r\n")
    ringdiag("verify", "--url", server.url)
    ringdiag("verify", "--url", server.url, "--token-file", tmp_path / "token")
    sent = [request.headers["authorization"] for request in server.requests]
    assert sent == ["Bearer first", "Bearer second"]


@pytest.mark.parametrize("token", ["", "secret\nX-More: 1", "secreté"])
def test_a_malformed_token_is_neither_sent_nor_shown(ringdiag, server, tmp_path, token):
    (tmp_path / "token").write_bytes(token.encode())
    result = ringdiag("verify", "--url", server.url, "--token-file", tmp_path / "token")
    assert (result.status, server.requests) == (2, [])
    assert "secret" not in result.err


@pytest.mark.parametrize("code", [301, 302, 307])
def test_a_redirect_is_not_followed(ringdiag, server, monkeypatch, code):
    monkeypatch.setenv("RINGDIAG_TOKEN", "secret")
    with Server() as other:
        server.answers["GET /diag/status"] = http(code, header=f"Location: {other.url}\r\n")
        result = ringdiag("status", "--url", server.url)
    assert (result.status, other.requests) == (3, [])
    assert other.url in result.err


def test_loopback_goes_past_a_proxy(ringdiag, server, monkeypatch):
    server.answers[VERIFY] = HEALTHY
    with Server() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        assert (ringdiag("verify", "--url", server.url).status, proxy.requests) == (0, [])


def test_which_hosts_are_local():
    local = ["localhost", "localhost.", "a.localhost", "127.9.9.9", "127.1", "::1", "0.0.0.0"]
    assert all(map(is_local, [*local, "::ffff:127.0.0.1"]))
    assert not any(map(is_local, ["localhost.example", "127.0.0.1.example", "192.0.2.1"]))


def test_no_controller(ringdiag):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        result = ringdiag(
            "status", "--url", f"127.0.0.1:{reserved.getsockname()[1]}", "--timeout", 5
        )
    assert result.status == 3
    assert "no answer from a controller" in result.err


def test_a_silent_controller(ringdiag, server):
    over = threading.Event()
    server.answers[VERIFY] = lambda: over.wait(60) and b""
    result = ringdiag("verify", "--url", server.url, "--timeout", 0.05)
    over.set()
    assert result.status == 3
    assert "silent for 0.05 s" in result.err


@pytest.mark.parametrize(("code", "status"), [(400, 2), (401, 2), (409, 3), (429, 3), (500, 3)])
def test_a_refusal_is_passed_on(ringdiag, server, code, status):
    server.answers[VERIFY] = http(code, {"error": "the \x1b[31mcause"})
    result = ringdiag("verify", "--url", server.url)
    assert (result.status, result.out) == (status, "")
    assert r"the \x1b[31mcause" in result.err


@pytest.mark.parametrize("flags", [[], ["--json"]])
@pytest.mark.parametrize(
    "answer",
    [
        b"",
        b"\x04\x00\x00\x08\x00\x00\x00\x01",  # an OpenFlow hello
        http(200, b"<html>\xff", "text/html"),
        http(404, b"<html>", "text/html"),
        http(200, b"[" * 100_000),
        http(200, []),
        http(200, b"{", header="Content-Length: 99\r\n"),
        {"status": "healthy"},
        {"status": "failed"},
        {**HEALTHY, "status": ["ok"], "events": 1},
    ],
    ids=lambda answer: ascii(answer)[-24:],
)
def test_a_stranger_at_the_url_gives_no_verdict(ringdiag, server, answer, flags):
    for command, route in [
        ("verify", VERIFY),
        ("measure", "POST /diag/measure"),
        ("status", "GET /diag/status"),
        ("purge", "DELETE /diag/rules"),
        ("watch", "GET /diag/events?limit=1"),
    ]:
        server.answers[route] = answer
        result = ringdiag(command, "--url", server.url, *flags)
        assert (result.status, result.out) == (3, ""), command
        assert server.url in result.err
