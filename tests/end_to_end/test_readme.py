"""The README's Mininet recipe, typed in order into three terminals."""

import re
import subprocess

import pytest

from diag_core.topology import Topology
from mininet_topos.testbed import Testbed, wait_for
from tests.diag_cli.test_lab import Terminal
from tests.mininet_topos.test_topos import confined
from tests.ryu_apps.rig import OSKEN, ROOT, needs_osken

pytestmark = [pytest.mark.ovs, needs_osken]

SECTION = (ROOT / "README.md").read_text().partition("## With Mininet")[2].partition("\n## ")[0]


def test_it_works_as_pasted():
    blocks = [text.splitlines() for text in re.findall(r"(?s)```\w+\n(.*?)```", SECTION)]
    (install, controller), (mn,), typed, asked = blocks
    assert install == "python3 -m venv ~/ringdiag && ~/ringdiag/bin/pip install ."
    with Testbed(Topology.build([])) as bed:
        (bed.folder / "ringdiag").symlink_to(OSKEN.parents[1])  # which is what that line makes
        shell = ["env", "-u", "XDG_STATE_HOME", f"HOME={bed.folder}", "no_proxy=*", "sh", "-c"]

        def ask(line):
            return bed.run(*shell, line, check=False)

        def await_status(word):
            wait_for(lambda: ask(asked[0]).startswith(word), f"the status to be {word}", 60)

        with (bed.folder / "log").open("w") as log:
            bed.spawn([*shell, controller], stderr=log)
        wait_for(lambda: "the map is at" in (bed.folder / "log").read_text(), "the start", 60)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        mininet = bed.spawn(confined(mn.removeprefix("sudo ")), bufsize=0, **pipes)
        terminal = Terminal(mininet)
        terminal.answer()
        wait_for(lambda: ask(asked[1]).count("healthy") == 18, "every link to be found", 60)

        for line in typed:
            answer = terminal.type(line)
            if line == "pingall":
                assert " 0% dropped (72/72 received)" in answer
            elif line.startswith("iperf"):
                assert re.search(r"Results: .*[MG]bits/sec.*[MG]bits/sec", answer)
            else:
                await_status("failed")
        status, links, history, localized = map(ask, asked)
        assert re.search(r"\ns1x1:\d -- s1x2:\d ", status)
        assert links.count("healthy") == 17
        assert re.match(r"s1x1:\d -- s1x2:\d", history)
        assert re.search("switch s1x[12] reports port 2 down", history)
        assert "`ringdiag forget s1x1:2`" in status
        assert '"src_name": "s1x1"' in localized
        assert (bed.folder / "log").read_text().count("link_failed") == 1
        mininet.stdin.write(b"exit\n")
        assert mininet.wait(60) == 0
        terminal.reader.join()
