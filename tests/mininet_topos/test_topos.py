"""The system's own `mn`, outside the virtual environment."""

import re
from pathlib import Path

import pytest

from diag_core.topology import Topology
from mininet_topos.networks import resolve
from mininet_topos.testbed import Testbed

pytestmark = pytest.mark.ovs

ROOT = Path(__file__).parents[2]

# On any error `mn` kills processes by name and removes files in /tmp, and it always raises
# kernel limits. So it gets the bed's pids, a /tmp of its own and a read-only /proc/sys.
CONFINED_MN = """
set -e
exec 3<"$1" 4<"$OVS_RUNDIR"
mount -t tmpfs tmpfs /tmp
mkdir /tmp/checkout /tmp/ovs
mount --no-canonicalize --bind /proc/self/fd/3 /tmp/checkout
mount --no-canonicalize --bind /proc/self/fd/4 /tmp/ovs
mount --bind -o ro /proc/sys /proc/sys
cd /tmp/checkout
exec env -i HOME=/tmp OVS_RUNDIR=/tmp/ovs PATH=/usr/sbin:/usr/bin:/sbin:/bin \
    sh -c "$2" 2>&1
"""


def confined(line):
    return ["unshare", "--mount", "sh", "-c", CONFINED_MN, "sh", ROOT, line]


@pytest.mark.parametrize(
    ("spec", "hosts"), [("paper", 7), ("parallel", 4), ("grid,2,columns=3,hosts=0", 0)]
)
def test_mn_builds_the_exported_ports(spec, hosts):
    with Testbed(Topology.build([])) as bed:
        mn = f"mn --custom mininet_topos/topos.py --topo {spec} --switch ovs,datapath=user"
        output = bed.run(*confined(f"{mn} --controller none"), text="links\n")
    cables = re.findall(r"s(\d+)-eth(\d+)<->s(\d+)-eth(\d+) \(OK OK\)", output)
    expected = resolve(spec.removesuffix(",hosts=0")).links
    assert sorted("{}:{}-{}:{}".format(*ends) for ends in cables) == sorted(map(str, expected))
    assert len(re.findall(r"<->h\d+-eth0 \(OK OK\)", output)) == hosts
