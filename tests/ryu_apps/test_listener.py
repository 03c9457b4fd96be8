"""OpenFlow over TLS."""

import ssl
import subprocess
from contextlib import suppress

import pytest

from mininet_topos.mock import MockNetwork, MockSwitch
from mininet_topos.mock.controller import free_ports
from mininet_topos.testbed import wait_for
from tests.ryu_apps.rig import FRAMEWORKS, PAPER, Controller, last_words


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name in ("controller", "switch", "stranger"):
        command = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
        files = ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run([*command.split(), *files], cwd=folder, check=True, capture_output=True)
    return folder


def client(keys, name, ciphers=None):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if ciphers:
        context.maximum_version = ssl.TLSVersion.TLSv1_2
        context.set_ciphers(ciphers)
    context.check_hostname = False
    context.load_verify_locations(keys / "controller.pem")
    context.load_cert_chain(keys / f"{name}.pem", keys / f"{name}.key")
    return context


@pytest.mark.parametrize("manager", FRAMEWORKS)
def test_switches_with_a_trusted_certificate_join_and_no_others(tmp_path, keys, manager):
    (port,) = free_ports(1)
    flags = ["--ctl-privkey", keys / "controller.key", "--ctl-cert", keys / "controller.pem"]
    flags += ["--ca-certs", keys / "switch.pem", "--ofp-ssl-listen-port", port]
    flags += ["--ciphers", "AES256"]
    controller = Controller(tmp_path, manager, [*flags, "ryu_apps.diagnoser"], topology=PAPER)
    controller.openflow_port = port
    with controller, MockNetwork(PAPER) as mocks:
        stranger = MockSwitch(mocks, 9, [1])
        untrusted, weak = client(keys, "stranger"), client(keys, "switch", "AES128")
        for tls in (None, untrusted, untrusted, weak):
            with suppress(OSError):
                mocks.connect(port, [stranger], tls)
            wait_for(lambda: not stranger.connected, "the stranger to be turned away")
        assert controller.attach(mocks, client(keys, "switch"))["domain"] == list(mocks.switches)
        assert controller.post("/diag/verify")["status"] == "healthy"
        mocks.run(mocks.switches[2].disconnect)
        controller.await_states(2)
        mocks.connect(port, [mocks.switches[2]], client(keys, "switch", "AES256"))
        controller.await_states(2, "ready")
        assert controller.log.count("certificate verify failed") == 1
        assert "no shared cipher" in controller.log


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--ctl-cert controller.pem", "TLS needs both --ctl-privkey and --ctl-cert"),
        ("--ctl-cert controller.pem --ctl-privkey switch.key", "cannot use --ctl-cert"),
        ("--ctl-cert controller.pem --ctl-privkey controller.key", "--ofp-ssl-listen-port"),
        (
            "--ctl-cert controller.pem --ctl-privkey controller.key --ciphers no",
            "no cipher",
        ),
    ],
)
def test_wrong_flags_never_fall_back_to_plain_tcp(keys, flags, cause):
    assert cause in last_words(Controller(keys, arguments=[*flags.split(), "ryu_apps.diagnoser"]))
