import json
import os
import re
import socket
import subprocess
import sys
from contextlib import contextmanager
from threading import Thread
from unittest.mock import Mock
from urllib.request import ProxyHandler, build_opener

import pytest

from diag_cli import lab
from diag_core.errors import InputError
from mininet_topos.networks import abilene, paper
from mininet_topos.testbed import wait_for
from mininet_topos.wiring import Wiring

PROMPT = "mininet> "


class Terminal:
    """Types at a lab's prompt."""

    def __init__(self, process):
        self._process = process
        self._output = ""
        self.reader = Thread(target=self._read)
        self.reader.start()

    def _read(self):
        while data := os.read(self._process.stdout.fileno(), 65536):
            self._output += data.decode()

    def answer(self):
        wait_for(lambda: self._output.endswith(PROMPT) or not self.reader.is_alive(), PROMPT, 120)
        output, self._output = self._output, ""
        assert output.endswith(PROMPT), output
        return output.removesuffix(PROMPT).strip()

    def type(self, line):
        self._process.stdin.write(f"{line}\n".encode())
        return self.answer()

    def expect(self, row):
        """Wait until `state` has this row, whatever its spacing."""
        wait_for(lambda: row in re.sub(" +", " ", self.type("state")).split("\n"), row, 40)


@contextmanager
def running(*arguments):
    command = [sys.executable, "-m", "diag_cli.lab", "--port", "0", *arguments]
    pipe, merged = subprocess.PIPE, subprocess.STDOUT
    with subprocess.Popen(command, bufsize=0, stdin=pipe, stdout=pipe, stderr=merged) as process:
        terminal = Terminal(process)
        try:
            yield terminal, re.findall(r"http://\S+", terminal.answer())
            process.stdin.write(b"exit\n")
            assert process.wait(60) == 0
        finally:
            process.kill()
            terminal.reader.join()


def fetch(url):
    with build_opener(ProxyHandler({})).open(url, timeout=30) as response:
        return response.read().decode()


@pytest.mark.ovs
def test_each_kind_of_cut_reaches_the_controller():
    with running("parallel", "--exhaustive") as (terminal, (url,)):
        assert "<title>ringdiag</title>" in fetch(url)
        assert json.loads(fetch(f"{url}status"))["plan"]["exhaustive"]

        assert terminal.type("cut s2 s3") == "2:3 -- 3:2: drops 100% both ways"
        terminal.expect("2:3 -- 3:2 drops 100% both ways failed")
        wait_for(lambda: " 0% packet loss" in terminal.type("h2 ping -c1 -W1 h3"), "a detour")
        rates = r"Results: \['[\d.]+ [KMG]bits/sec', '[\d.]+ [KMG]bits/sec'\]"
        assert re.search(rates, terminal.type("iperf h1 h4"))
        terminal.type("heal 3,2")
        terminal.expect("2:3 -- 3:2 - healthy")

        terminal.type("cut 4:2 oneway")
        terminal.expect("3:4 -- 4:2 drops 100% from 4 failed")
        (failed,) = [k for k in json.loads(fetch(f"{url}links"))["links"] if k["state"] == "failed"]
        assert (failed["src"]["dpid"], failed["direction"]) == (4, "src_to_dst")

        terminal.type("cut 1:1 carrier")
        terminal.expect("1:1 -- 2:1 no carrier failed")
        assert "NO-CARRIER" not in terminal.type("sh ip link show s1-eth2")
        assert "state DOWN" in terminal.type("sh ip link show s1-eth1")
        terminal.type("heal")
        terminal.expect("1:1 -- 2:1 - healthy")
        terminal.expect("3:4 -- 4:2 - healthy")

        assert terminal.type("cut 1 3 2.5%").endswith("drops 2.5% both ways")
        assert terminal.type("sh nft list ruleset").count("numgen random") == 2

        for line, effect, rule in [
            ("mtu 1 3 1400", "drops packets over 1400 bytes both ways", "meta length > 1414"),
            ("dscp 3 1 46 oneway", "drops DSCP 46 from 3", "ip dscp ef"),
            ("flows 1 3 oneway 4", "drops 1 flow in 4 from 1", "th dport mod 4"),
            ("delay 1 3 2.5ms oneway", "delays by 2.5 ms from 1", 'fwd to "d1-'),
            ("queue 1 3 2mbit 9ms", "sends 2 Mbit/s with bursts of 9 ms both ways", 'fwd to "d3-'),
        ]:
            assert terminal.type(line).endswith(effect)
            assert rule in terminal.type("sh nft list ruleset")
        terminal.type("cut 1 3 2.5%")

        for line, complaint in [
            ("mtu 1:1", "write mtu LINK BYTES"),
            ("dscp 1:1 64", "a DSCP is from 0 to 63"),
            ("delay 1:1 25", "write delay LINK Nms"),
            ("queue 1:1 2mbit 5000ms", "a burst fits"),
            ("cut", "name a link"),
            ("cut 1 2", "fits several links"),
            ("cut 1 4", "no link joins"),
            ("cut 1 9", "no switch has the name"),
            ("cut 1:9", "no link on port 9"),
            ("cut 1:1 nan%", "a share is"),
            ("cut 1:1 101%", "a share is"),
            ("cut 1:1 carrier 5%", "write cut LINK"),
            ("kill 2", "name a controller"),
        ]:
            assert complaint in terminal.type(line)
        assert terminal.type("state").count("drops") == 1
        assert "carrier" in terminal.type("help cut")


@pytest.mark.ovs
def test_one_of_the_papers_controllers_outlives_the_others():
    with running("--paper-domains") as (terminal, urls):
        domains = [json.loads(fetch(f"{url}status"))["domain"] for url in urls]
        assert domains == [[1, 2, 5], [3, 6], [4, 7]]
        peers = json.loads(fetch(f"{urls[0]}peers"))["peers"]
        assert [peer["same_plan"] for peer in peers] == [True, True]
        terminal.expect("1:1 -- 2:1 - healthy healthy healthy")
        terminal.type("kill 1")
        assert terminal.type("kill 2").count("dead") == 2
        terminal.type("cut 1 2")
        terminal.expect("1:1 -- 2:1 drops 100% both ways - - failed")
        assert terminal.type("restart 1").count("dead") == 1
        terminal.expect("1:1 -- 2:1 drops 100% both ways failed - failed")


@pytest.mark.parametrize(
    ("commands", "answers", "shown"),
    [
        (["cut 1 2"], ["healthy", "unknown", "failed"], "failed"),
        (["cut 1 2 carrier"], ["healthy", "failed"], "failed"),
        (["cut 1 2", "heal"], ["failed", "healthy"], "healthy"),
        (["cut 1 2", "heal 1 2"], ["failed", "healthy"], "healthy"),
        (["cut 1 2", "cut 1 2 5%"], ["healthy", "lossy"], "healthy"),
        (["cut 1 2"], ["healthy"] * 200 + ["failed"], "healthy"),
    ],
)
def test_state_gives_controllers_a_while_to_notice(monkeypatch, commands, answers, shown):
    clock = Mock(monotonic=lambda: sum(call.args[0] for call in clock.sleep.mock_calls))
    monkeypatch.setattr(lab, "time", clock)
    link, alive, dead = paper().links[0].to_json(), Mock(), Mock()
    alive.get.side_effect = [{"links": [{**link, "state": state}]} for state in answers]
    dead.get.side_effect = ConnectionRefusedError
    prompt = lab.Lab(Mock(topology=paper(), wiring=Wiring(paper()), controllers=[dead, alive]))
    for command in commands:
        verb, _, line = command.partition(" ")
        prompt.commands()[verb](line)
    assert prompt.state("").splitlines()[1].split()[-2:] == ["-", shown]


@pytest.mark.ovs
def test_a_busy_port_is_named(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert lab.main(["line,2", "--port", str(port)]) == 3
    assert re.search(f"(?s)port {port}.*--port", capsys.readouterr().err)


def test_without_root_it_says_what_to_do(monkeypatch, capsys):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert lab.main(["--port", "0"]) == 3
    assert re.search("(?s)Mininet needs.*sudo make lab", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["abilene", "--paper-domains"], "only the paper's network"),
        (["--domain", "1,8"], "no switch has the name or dpid"),
        (["--paper-domains", "--port", "65534"], "from 0 to 65533"),
    ],
)
def test_wrong_options_are_refused_before_anything_starts(arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        lab.main(arguments)


def test_the_switches_left_over_get_a_controller_too():
    assert lab.domains(paper(), []) == [set(range(1, 8))]
    assert lab.domains(abilene(), ["New York,2"]) == [{1, 2}, set(range(3, 12))]
