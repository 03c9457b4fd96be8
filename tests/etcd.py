"""A real etcd on loopback, of one member or several."""

import http.client
import json
import socket
import subprocess

from mininet_topos.mock.controller import free_ports
from mininet_topos.testbed import wait_for
from tests.deploy.tools import find


class RealEtcd:
    """`spawn` may start it in a bed, where `post` and `leader` cannot reach it."""

    def __init__(self, folder, size=1, flags=(), scheme="http", spawn=None):
        self._program, self._folder, self._flags = find("etcd"), folder, flags
        self._spawn = spawn
        ports = free_ports(2 * size)
        self.ports = ports[:size]
        self.urls = [f"{scheme}://127.0.0.1:{port}" for port in self.ports]
        self._peers = [f"http://127.0.0.1:{port}" for port in ports[size:]]
        self.setting = ",".join(self.urls)
        self.processes = {}

    def __enter__(self):
        try:
            for member in range(len(self.urls)):
                self.start(member)
            for port in () if self._spawn else self.ports:
                wait_for(lambda port=port: _is_open(port), "etcd to listen", 60)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for member in self.processes:
            self.kill(member)

    def configuration(self, member=0):
        """The member's settings, as the text of a file for --config-file."""
        return "".join(f"{key}: {value}\n" for key, value in self._settings(member).items())

    def _settings(self, member):
        url, peer = self.urls[member], self._peers[member]
        return {
            "name": f"m{member}",
            "data-dir": f"{self._folder}/etcd-{member}",
            "listen-client-urls": url,
            "advertise-client-urls": url,
            "listen-peer-urls": peer,
            "initial-advertise-peer-urls": peer,
            "initial-cluster": ",".join(f"m{n}={each}" for n, each in enumerate(self._peers)),
        }

    def start(self, member=0):
        settings = (f"--{key}={value}" for key, value in self._settings(member).items())
        command = [self._program, *settings, *self._flags]
        with (self._folder / f"etcd-{member}.log").open("ab") as log:
            spawn = self._spawn or subprocess.Popen
            self.processes[member] = spawn(command, stdout=log, stderr=log)

    def kill(self, member=0):
        self.processes[member].kill()
        self.processes[member].wait()

    def post(self, path, body, member=0):
        connection = http.client.HTTPConnection("127.0.0.1", self.ports[member], timeout=30)
        try:
            connection.request("POST", f"/v3/{path}", json.dumps(body))
            return json.load(connection.getresponse())
        finally:
            connection.close()

    def leader(self):
        def find_leader():
            found = [self.post("maintenance/status", {}, member) for member in self.processes]
            return [n for n, s in enumerate(found) if s.get("leader") == s["header"]["member_id"]]

        return wait_for(find_leader, "etcd to have a leader", 60)[0]


def _is_open(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0
