"""Ordinary ways to set etcd up: each works, or gets a message with the cure."""

import subprocess
from contextlib import suppress
from http.server import BaseHTTPRequestHandler

import pytest

from diag_core.control.etcd_requests import Get, Grant, SetupError, Transaction
from mininet_topos.testbed import wait_for
from tests.etcd import RealEtcd
from tests.ryu_apps.rest.browser import serving
from tests.ryu_apps.runtime.test_etcd_client import client_of


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """An authority with no key usage, as `openssl req` makes it, and what it has signed."""
    folder = tmp_path_factory.mktemp("keys")

    def make(name, *more):
        command = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
        command += f" -subj /CN={name} -keyout {name}.key -out {name}"
        subprocess.run([*command.split(), *more], cwd=folder, check=True, capture_output=True)

    make("ca")
    make("stranger")
    uses = {"server": "serverAuth", "client": "clientAuth", "both": "serverAuth,clientAuth"}
    for name, use in uses.items():
        extensions = ["subjectAltName=IP:127.0.0.1", f"extendedKeyUsage={use}"]
        extensions.append("basicConstraints=critical,CA:FALSE")
        make(
            name,
            "-CA",
            "ca",
            "-CAkey",
            "ca.key",
            *(w for each in extensions for w in ("-addext", each)),
        )
    return folder


def secured(folder, keys, name):
    flags = [f"--cert-file={keys / name}", f"--key-file={keys / name}.key"]
    flags += [f"--trusted-ca-file={keys / 'ca'}", "--client-cert-auth"]
    return RealEtcd(folder, flags=flags, scheme="https")


def login(keys, name="client"):
    return {"etcd_ca": keys / "ca", "etcd_cert": keys / name, "etcd_key": keys / f"{name}.key"}


def works(url, **settings):
    def lease():
        with suppress(OSError):  # it has yet to elect itself
            return client_of(url, **settings)(Grant(5))

    return wait_for(lease, "a lease", 30)


def complaint(url, **settings):
    with pytest.raises(SetupError) as caught:
        client_of(url, **settings)(Grant(5))
    return str(caught.value)


def test_client_certificates_work_and_each_mistake_has_its_cure(tmp_path, keys):
    with secured(tmp_path, keys, "both") as etcd:
        url, good = etcd.setting, login(keys)
        assert works(url, **good)
        assert "set etcd_ca" in complaint(url, **good | {"etcd_ca": keys / "stranger"})
        named = url.replace("127.0.0.1", "localhost")
        assert "an address that its certificate names" in complaint(named, **good)
        for wrong in ({"etcd_ca": keys / "ca"}, login(keys, "stranger"), login(keys, "server")):
            assert "etcd_cert and etcd_key" in complaint(url, **wrong)
        assert "https://" in complaint(url.replace("https", "http"))


def test_a_server_certificate_that_the_gateway_cannot_use_as_a_clients(tmp_path, keys):
    with secured(tmp_path, keys, "server") as etcd:
        assert "serverAuth and clientAuth" in complaint(etcd.setting, **login(keys))


def test_a_configuration_file_that_leaves_the_gateway_off(tmp_path):
    etcd = RealEtcd(tmp_path, flags=[f"--config-file={tmp_path}/etcd.yml"])
    (tmp_path / "etcd.yml").write_text(etcd.configuration())
    with etcd:
        assert "enable-grpc-gateway: true" in complaint(etcd.setting)
        assert "http://" in complaint(etcd.setting.replace("http", "https"))
    (tmp_path / "etcd.yml").write_text(etcd.configuration() + "enable-grpc-gateway: true\n")
    with etcd:
        assert works(etcd.setting)


class OnlyGrpc(BaseHTTPRequestHandler):
    """etcd 3.4.23 lacks --listen-client-http-urls, which leaves the usual port to HTTP/2 alone."""

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.wfile.write(bytes([0, 0, 0, 4, 0, 0, 0, 0, 0]))  # an empty SETTINGS frame


def test_a_port_for_grpc_alone():
    with serving(OnlyGrpc) as url:
        assert "--listen-client-http-urls" in complaint(url)


def test_users_and_roles(tmp_path):
    with RealEtcd(tmp_path) as etcd:
        url = etcd.setting
        assert works(url)
        etcd.post("auth/user/add", {"name": "root", "password": "root"})
        etcd.post("auth/user/grant", {"user": "root", "role": "root"})
        etcd.post("auth/enable", {})
        with pytest.raises(SetupError, match="etcdctl auth disable"):
            client_of(url)(Transaction([Get("a")]))
