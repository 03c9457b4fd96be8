"""Run a network with its controller and live map, and break it from Mininet's prompt."""

from __future__ import annotations

import argparse
import re
import secrets
import sys
import time
from collections.abc import Callable, Sequence

from diag_cli import exits
from diag_cli.main import guarded
from diag_cli.names import Names
from diag_cli.terminal import complain, escape, say, table
from diag_core.errors import InputError
from diag_core.formats import link_from_json
from diag_core.link_faults import ClassLoss, Delay, Fault, FlowLoss, Queue, RandomLoss, SizeLoss
from diag_core.topology import Arc, Link, Topology
from mininet_topos.networks import NETWORKS, paper, resolve
from mininet_topos.testbed import BedError, Controller, Testbed, unavailable
from mininet_topos.wiring import MAX_OVS_PORT

PAPER_DOMAINS = ["1,2,5", "3,6", "4,7"]

_MANNER = re.compile(r"(.*?)\s+(oneway|carrier|\S*%)")
_WHOLE, _NUMBER = r"([0-9]{1,9})", r"([0-9]*\.?[0-9]+)"
_READY_SECONDS = 120
_NOTICE_SECONDS = 5


class Lab:
    """The commands added to the prompt. Their docstrings are what `help COMMAND` prints."""

    def __init__(self, bed: Testbed) -> None:
        self._bed = bed
        self._names = Names(bed.topology)
        self._dpids = {bed.wiring.switch(dpid): hex(dpid) for dpid in bed.wiring.dpids}
        self._cuts: dict[Link, str] = {}
        self._expected: dict[Link, tuple[str, float]] = {}  # a state, and until when to await it

    def commands(self) -> dict[str, Callable[[str], str]]:
        faults = [self.cut, self.mtu, self.dscp, self.flows, self.delay, self.queue]
        offered = [*faults, self.heal, self.state, self.controllers, self.kill, self.restart]
        return {command.__name__: command for command in offered}

    def cut(self, line: str) -> str:
        """cut LINK [oneway] [N%]: silently drop its packets, or only those from A, or a share.
        cut LINK carrier: take both of its ports down.
        LINK is `A B`, `A,B` or `A:PORT`. A switch is a name, a dpid or Mininet's sN."""
        line, manners = line.strip(), []
        while found := _MANNER.fullmatch(line):
            line = found[1]
            manners.append(found[2])
        shares = [_share(word) for word in manners if word.endswith("%")]
        if len(shares) > 1 or ("carrier" in manners and len(manners) > 1):
            raise InputError("write cut LINK [oneway] [N%], or cut LINK carrier")
        arc, loss = self._find(line), shares[0] if shares else 1.0
        if "carrier" not in manners:
            return self._impair(
                arc, "oneway" in manners, RandomLoss(loss), f"drops {100 * loss:g}%"
            )
        self._bed.heal(arc.link)
        self._bed.cut_carrier(arc.link)
        return self._record(arc.link, "no carrier", "failed")

    def mtu(self, line: str) -> str:
        """mtu LINK BYTES [oneway]: silently drop IP packets that are larger, as in mtu 1 2 1400."""
        arc, one_way, (size,) = self._read(line, "mtu LINK BYTES", _WHOLE)
        return self._impair(arc, one_way, SizeLoss(int(size)), f"drops packets over {size} bytes")

    def dscp(self, line: str) -> str:
        """dscp LINK N [oneway]: silently drop one traffic class. Best effort is 0."""
        arc, one_way, (dscp,) = self._read(line, "dscp LINK N", _WHOLE)
        return self._impair(arc, one_way, ClassLoss(int(dscp)), f"drops DSCP {dscp}")

    def flows(self, line: str) -> str:
        """flows LINK N [oneway]: silently drop one flow in N, as a bond's bad member does."""
        arc, one_way, (count,) = self._read(line, "flows LINK N", _WHOLE)
        return self._impair(arc, one_way, FlowLoss(int(count)), f"drops 1 flow in {count}")

    def delay(self, line: str) -> str:
        """delay LINK Nms [oneway]: hold each packet for that long, as in delay 1 2 25ms."""
        arc, one_way, (ms,) = self._read(line, "delay LINK Nms", f"{_NUMBER}ms")
        return self._impair(arc, one_way, Delay(float(ms) / 1000), f"delays by {ms} ms")

    def queue(self, line: str) -> str:
        """queue LINK Nmbit [Nms] [oneway]: limit its rate, with a queue of up to 1 s.
        With Nms, other traffic fills the queue that far every 3 s: queue 1 2 2mbit 280ms."""
        values = rf"{_NUMBER}mbit(?:\s+{_NUMBER}ms)?"
        arc, one_way, (rate, ms) = self._read(line, "queue LINK Nmbit [Nms]", values)
        fault = Queue(float(rate) * 1e6, burst=float(ms or 0) / 1000)
        bursts = f" with bursts of {ms} ms" if ms else ""
        return self._impair(arc, one_way, fault, f"sends {rate} Mbit/s{bursts}")

    def heal(self, line: str) -> str:
        """heal [LINK]: undo the fault of one link, or of all."""
        if not line.strip():
            self._bed.heal_all()
            for link in self._cuts:
                self._expect(link, "healthy")
            self._cuts.clear()
            return "every link is whole"
        link = self._find(line).link
        self._bed.heal(link)
        self._cuts.pop(link, None)
        self._expect(link, "healthy")
        return escape(f"{self._name(link)}: whole")

    def state(self, _line: str) -> str:
        """state: list the links, how each is cut, and what each controller makes of it.
        After a cut or a repair, it gives the controllers up to 5 s to notice."""
        views = self._views()
        header = ["link", "cut", *(f"controller {n}" for n in range(1, len(views) + 1))]
        rows = [
            [self._name(link), self._cuts.get(link, "-"), *(view.get(link, "-") for view in views)]
            for link in self._bed.topology.links
        ]
        return "\n".join(table([header, *rows]))

    def controllers(self, _line: str = "") -> str:
        """controllers: list the controllers, with their maps and domains."""
        rows = [
            [
                f"controller {number}",
                "running" if controller.running else "dead",
                f"{controller.url}/diag/",
                self._domain(controller),
            ]
            for number, controller in enumerate(self._bed.controllers, 1)
        ]
        return "\n".join(table(rows))

    def kill(self, line: str) -> str:
        """kill N: end controller N with no warning. Its switches keep their rules."""
        self._controller(line).kill()
        return self.controllers()

    def restart(self, line: str) -> str:
        """restart N: start controller N again, killing it first if it runs."""
        controller = self._controller(line)
        controller.restart()
        controller.wait_ready(_READY_SECONDS)
        return self.controllers()

    def _read(self, line: str, usage: str, values: str) -> tuple[Arc, bool, list[str]]:
        """The link, whether the fault is one-way, and the groups of the pattern `values`."""
        found = re.fullmatch(rf"(.*?)(\s+oneway)?\s+{values}(\s+oneway)?", line.strip())
        if not found:
            raise InputError(f"write {usage} [oneway]")
        link, early, *numbers, late = found.groups()
        return self._find(link), bool(early or late), numbers

    def _impair(self, arc: Arc, one_way: bool, fault: Fault, effect: str) -> str:
        if arc.link in self._cuts:  # a new fault replaces the last
            self._bed.heal(arc.link)
        self._bed.impair(arc if one_way else arc.link, fault)
        way = f"from {self._names.switch(arc.src.dpid)}" if one_way else "both ways"
        expected = "failed" if fault == RandomLoss(1.0) else None
        return self._record(arc.link, f"{effect} {way}", expected)

    def _record(self, link: Link, fault: str, expected: str | None) -> str:
        self._cuts[link] = fault
        self._expect(link, expected)
        return escape(f"{self._name(link)}: {fault}")

    def _expect(self, link: Link, state: str | None) -> None:
        self._expected.pop(link, None)
        if state:
            self._expected[link] = state, time.monotonic() + _NOTICE_SECONDS

    def _views(self) -> list[dict[Link, str]]:
        while True:
            now = time.monotonic()
            awaited = [(k, state) for k, (state, until) in self._expected.items() if now < until]
            views = [_view(controller) for controller in self._bed.controllers]
            if all(view.get(link, state) == state for view in views for link, state in awaited):
                return views
            time.sleep(0.05)

    def _find(self, text: str) -> Arc:
        """The topology's own names come before Mininet's."""
        if not text.strip():
            raise InputError("name a link as A B, A,B or A:PORT; `state` lists them")
        try:
            return self._names.find_arc(text)
        except InputError:
            if len(text.split()) == 2 and "," not in text:
                text = ",".join(text.split())
        try:
            return self._names.find_arc(text)
        except InputError:
            by_dpid = re.sub(r"\bs\d+\b", lambda name: self._dpids.get(name[0], name[0]), text)
            return self._names.find_arc(by_dpid)

    def _name(self, link: Link) -> str:
        return self._names.link(link.to_json())

    def _domain(self, controller: Controller) -> str:
        if len(self._bed.controllers) == 1:
            return "every switch"
        return self._names.switches(sorted(controller.domain))

    def _controller(self, line: str) -> Controller:
        numbered = {str(n): each for n, each in enumerate(self._bed.controllers, 1)}
        if line.strip() not in numbered:
            raise InputError(f"name a controller by its number: {', '.join(numbered)}")
        return numbered[line.strip()]


def _share(word: str) -> float:
    if not re.fullmatch(r"[0-9]*\.?[0-9]+%", word) or not 0 < float(word[:-1]) <= 100:
        raise InputError(f"a share is above 0% and at most 100%, not {word!r}")
    return float(word[:-1]) / 100


def _view(controller: Controller) -> dict[Link, str]:
    """The state that a controller gives each link; nothing if it does not answer."""
    try:
        links = controller.get("/diag/links", timeout=10)["links"]
    except OSError:
        return {}
    return {link_from_json(link): link["state"] for link in links}


def domains(topology: Topology, listed: Sequence[str]) -> list[set[int]]:
    """The listed domains, then one for the other switches, which need their rules too."""
    names = Names(topology)
    chosen = [set(names.find_switches(text)) for text in listed]
    rest = {switch.dpid for switch in topology.switches}.difference(*chosen)
    return [*chosen, rest] if rest else chosen


def _arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m diag_cli.lab", description=__doc__)
    networks = f"a topology file or one of {', '.join(NETWORKS)} (default: paper)"
    parser.add_argument("network", nargs="?", default="paper", help=networks)
    ports = "the map's port; further controllers take the next ones (default: 8080; 0: any)"
    parser.add_argument("--port", type=int, default=8080, metavar="N", help=ports)
    parser.add_argument("--exhaustive", action="store_true", help="install source-routing rules")
    split = parser.add_mutually_exclusive_group()
    own = "give the switches A,B,C a controller of their own; may be repeated"
    split.add_argument("--domain", action="append", default=[], metavar="SWITCHES", help=own)
    split.add_argument("--paper-domains", action="store_true", help="the paper's three controllers")
    return parser.parse_args(argv)


def _start_controllers(bed: Testbed, split: list[set[int]], port: int, exhaustive: bool) -> None:
    settings = {"exhaustive": exhaustive, "secret": secrets.token_hex(16)}
    for number, domain in enumerate(split):
        try:
            bed.add_controller(domain, apps=["ryu_apps.router"], rest_port=port and port + number)
        except BedError as error:
            raise BedError(f"{error}\nChoose another with --port.") from error
    for controller in bed.controllers:
        peers = ",".join(other.url for other in bed.controllers if other is not controller)
        controller.settings |= {**settings, "peers": peers}
        bed.start(controller)
    for controller in bed.controllers:
        controller.wait_ready(_READY_SECONDS)


def _run(args: argparse.Namespace) -> int:
    topology = resolve(args.network)
    if args.paper_domains and topology.links != paper().links:
        raise InputError("--paper-domains fits only the paper's network; use --domain")
    split = domains(topology, PAPER_DOMAINS if args.paper_domains else args.domain)
    if not 0 <= args.port <= 65536 - len(split):
        raise InputError(f"--port is from 0 to {65536 - len(split)}, not {args.port}")
    if reason := unavailable():
        raise BedError(
            f"{reason}.\nRun `sudo make lab` on Debian or Ubuntu. "
            "`ringdiag simulate` tries cuts on any machine, with no root."
        )
    say(*(f"warning: {warning}" for warning in topology.warnings), "Starting the network...")
    full = {end.dpid for end in topology.link_at if end.port == MAX_OVS_PORT}
    with Testbed(topology, hosts={switch.dpid for switch in topology.switches} - full) as bed:
        _start_controllers(bed, split, args.port, args.exhaustive)
        lab = Lab(bed)
        example = topology.links[len(topology.links) // 2].src
        say(
            *lab.controllers().splitlines(),
            f"Open the map in a browser, then try `cut {example}`, `state` and `heal`.",
            "`help cut` has the other kinds of cut. `mtu`, `dscp`, `flows`, `delay` and `queue`",
            "make a link half work. `pingall` tries the hosts, and `exit` ends the lab.",
        )
        bed.prompt(lab.commands())
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    try:
        return _run(_arguments(argv))
    except BedError as error:
        for line in f"the lab cannot run: {error}".splitlines():
            complain(line)
        return exits.INCONCLUSIVE


if __name__ == "__main__":
    sys.exit(guarded(main))
