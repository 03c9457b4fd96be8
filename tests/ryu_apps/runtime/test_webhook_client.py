"""The webhook, from a real controller to a real receiver."""

import hmac
import json
import signal
import ssl
import subprocess
from contextlib import contextmanager
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Event, Thread

import pytest

from diag_core.control.messages import Post
from diag_core.link_faults import RandomLoss
from mininet_topos.mock import MockNetwork
from mininet_topos.testbed import wait_for
from ryu_apps.runtime import http_client
from ryu_apps.runtime.http_client import post
from tests.ryu_apps.rig import PAPER, Controller


class Receiver(BaseHTTPRequestHandler):
    def do_CONNECT(self):
        self.server.posts.append((self.path, self.headers, b""))
        self.send_error(403)

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        if not self.server.is_awake.is_set():
            self.server.is_awake.wait(60)
            return
        self.server.posts.append((self.path, self.headers, body))
        self.send_response(204)
        self.send_header("Retry-After", "7")
        self.end_headers()


@contextmanager
def receiver(tls=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.posts, server.is_awake = [], Event()
        Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield server
        finally:
            server.is_awake.set()
            server.shutdown()


def complaints(controller):
    return [text for text in controller.status()["warnings"] if "webhook" in text]


def test_a_hung_receiver_delays_no_verdict_and_misses_nothing_over_a_restart(tmp_path):
    with receiver() as server, MockNetwork(PAPER) as mocks:
        url = f"http://me:p%40ss@127.0.0.1:{server.server_port}/in?key=hush"
        with Controller(tmp_path, topology=PAPER, webhook=url, secret="s") as controller:
            controller.attach(mocks)
            mocks.impair(PAPER.links[0], RandomLoss(1))
            wait_for(lambda: controller.events("link_failed"), "the verdict")
            assert "hush" not in wait_for(lambda: complaints(controller), "a warning")[0]
            events = controller.get("/diag/events")["events"]
            assert controller.kill(signal.SIGTERM) == 0
            server.is_awake.set()
            controller.start()
            wait_for(lambda: len(server.posts) >= len(events), "the events")
            wait_for(lambda: not complaints(controller), "the warning to end")
    posted = [json.loads(body) for _, _, body in server.posts[: len(events)]]
    assert all(each.pop("text") for each in posted) and posted == events
    path, headers, body = server.posts[0]
    assert (path, headers["Authorization"]) == ("/in?key=hush", "Basic bWU6cEBzcw==")
    assert headers["X-Ringdiag-Signature"] == f"sha256={hmac.new(b's', body, 'sha256').hexdigest()}"
    assert "hush" not in controller.log


@pytest.mark.parametrize("is_trusted", [True, False])
def test_https_needs_a_trusted_certificate(tmp_path, monkeypatch, is_trusted):
    command = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
    command += " -subj /CN=receiver -addext subjectAltName=IP:127.0.0.1 -keyout key -out pem"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "pem", tmp_path / "key")
    if is_trusted:
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "pem"))
    with receiver(tls) as server:
        server.is_awake.set()
        url = f"https://127.0.0.1:{server.server_port}"
        with Controller(tmp_path, topology=PAPER, webhook=url) as controller:
            wait_for(lambda: server.posts or "CERTIFICATE" in str(complaints(controller)), "a try")
        assert bool(server.posts) == is_trusted


def test_the_proxy_variables_apply_to_the_webhook_alone(monkeypatch):
    for name in ("no_proxy", "NO_PROXY", "http_proxy", "https_proxy"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(http_client, "off_loop", lambda function: function())
    with receiver() as proxy, receiver() as server:
        proxy.is_awake.set()
        server.is_awake.set()
        address = f"127.0.0.1:{server.server_port}"
        job = Post(f"http://{address}/in", b"{}", {}, may_use_proxy=True)
        for name in ("HTTP_PROXY", "HTTPS_PROXY"):
            monkeypatch.setenv(name, f"me:p%40ss@127.0.0.1:{proxy.server_port}")
        assert post(job).headers["retry-after"] == "7"
        with pytest.raises(OSError, match=r"its proxy: .* 403"):
            post(replace(job, url=f"https://{address}/hush"))
        assert [(path, headers["Proxy-Authorization"]) for path, headers, _ in proxy.posts] == [
            (path, "Basic bWU6cEBzcw==") for path in (job.url, address)
        ]
        post(replace(job, may_use_proxy=False))
        for exempt in ("localhost, 127.0.0.1", "127.0.0.0/8", "*"):
            monkeypatch.setenv("no_proxy", exempt)
            post(job)
        assert (len(proxy.posts), len(server.posts)) == (2, 4)
