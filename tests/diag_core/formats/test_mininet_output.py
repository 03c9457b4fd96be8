import pytest

from tests.diag_core.formats.samples import links, names, read, refusal

LINKS = """mininet> links
h1s1-eth0<->leaf1-eth1 (OK OK)
web-eth0<->s20x3-eth1 (OK OK)
leaf1-eth3<->web-eth1 (OK OK)
s20x3-eth10<->leaf1-eth2 (OK MISSING)
mininet>
"""
NET = """mininet> net
h1s1 h1s1-eth0:leaf1-eth1
web web-eth0:s20x3-eth1 web-eth1:leaf1-eth3
leaf1 lo:  leaf1-eth1:h1s1-eth0 leaf1-eth2:s20x3-eth10 leaf1-eth3:web-eth1
s20x3 lo:  s20x3-eth1:web-eth0 s20x3-eth10:leaf1-eth2
c0
"""


@pytest.mark.parametrize("text", [LINKS, NET, NET + LINKS])
def test_hosts_are_left_out_and_dpids_come_from_names(text):
    topology = read(text)
    assert (links(topology), names(topology)) == (["1:2-20:10"], {1: "leaf1", 20: "s20x3"})
    assert topology.warnings == ("net: links to hosts are left out: 3, to 'h1s1', 'web'",)


def test_net_knows_a_router_from_a_switch():
    topology = read("r7 r7-eth1:s1-eth2\ns1 lo:  s1-eth1:s2-eth1 s1-eth2:r7-eth1 eth5: \n")
    assert links(topology) == ["1:1-2:1"]
    assert "'eth5' has no peer" in topology.warnings[0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("s2-eth2<->leaf1-eth1", "line 2: the names 's1' and 'leaf1' both give the dpid 1"),
        ("s2-eth2<->core-eth1", "line 2: the dpid of 'core' is unknown"),
        ("s2-eth2<->uplink", "line 2: the port of 'uplink' is unknown"),
        ("s2-eth2<-", "line 2: 's2-eth2<-' is not a line of Mininet's links or net"),
        ("s2-eth1<->s3-eth1", "line 2: port 1 of switch 2 is used twice"),
    ],
)
def test_refusals(line, message):
    assert refusal(f"s1-eth1<->s2-eth1 (OK OK)\n{line}\n").startswith(message)


SESSION = """$ sudo mn --custom lab.py --topo lab
*** Removing all links of the pattern foo-ethX
*** Adding links:
(h1, core) (core, s2)
*** Starting CLI:
mininet> dump
<Host h1: h1-eth0:10.0.0.1 pid=11>
<OVSSwitch{'protocols': 'OpenFlow13'} core: lo:127.0.0.1,core-eth1:None,up:None pid=12>
<RemoteController c0: 127.0.0.1:6653 pid=10>
mininet> links
h1-eth0<->core-eth1 (OK OK)
up<->s2-eth1 (OK OK)
mininet> intfs
core: lo,core-eth1,up
mininet> h1 ifconfig
h1-eth0: flags=4163<UP,BROADCAST,RUNNING,MULTICAST>  mtu 1500
mininet> ports
core lo:0 core-eth1:1 up:9
s2 lo:0 s2-eth1:1
mininet> dpctl show
*** core ------------------------------------------------------------------------
OFPT_FEATURES_REPLY (xid=0x2): dpid:00000000000000a0
 1(core-eth1): addr:02:00:00:00:00:01
mininet> links
up<->s2-eth1 (OK OK)
mininet> exit
*** Done
"""


def test_a_whole_session_gives_ports_and_dpids_too():
    topology = read(SESSION)
    assert links(topology) == ["2:1-160:9"]
    assert topology.warnings == ("net: links to hosts are left out: 1, to 'h1'",)


def test_a_wrapped_line_is_not_skipped():
    text = "*** Starting CLI:\ns1 lo:  s1-eth1:s2-eth1\ns1-eth2:s3-eth1 s1-eth3:s4-eth1\n"
    assert refusal(text).startswith("line 3: ")


def test_other_commands_comments_and_terminal_codes_are_passed_over():
    topology = read(
        "\x1b]0;lab\x07\x1b[?2004hmininet> sh ip link\n1: lo: <LOOPBACK,UP> mtu 65536\n"
        "mininet> links\ns1-eth2<->s2-eth1 (OK OK)  # the trunk\n"
    )
    assert (links(topology), topology.warnings) == (["1:2-2:1"], ())


def test_only_the_last_session_counts():
    topology = read(
        "mininet> links\ns1-eth2<->s4-eth1 (OK OK)\nmininet> exit\n$ sudo mn\n"
        "mininet> links\ns1-eth2<->s2-eth1 (OK OK)\nmininet> exit\n"
    )
    assert links(topology) == ["1:2-2:1"]
    assert topology.warnings == (
        "net: line 3: the links of the session that ends here are left out",
    )


def test_the_banner_alone_says_what_to_paste():
    assert "save what net or links prints" in refusal("*** Adding links:\n(h1, s1) (s2, s1)\n")


@pytest.mark.parametrize("more", ["", "mininet> ports\ns5 lo:0 s5-eth1:1 s5-eth3:3\n"])
@pytest.mark.parametrize("name", ["r0", "r5", "R9", "router", "gw1", "server"])
def test_links_alone_tells_a_router_by_its_name(name, more):
    topology = read(
        f"mininet> links\n{name}-eth1<->s5-eth1 (OK OK)\ns5-eth3<->s6-eth4 (OK OK)\n{more}"
    )
    assert links(topology) == ["5:3-6:4"]
    assert topology.warnings[0] == f"net: links to hosts are left out: 1, to '{name}'"


def test_a_switch_may_have_a_router_s_name_or_an_odd_one():
    assert links(read("r1-eth1<->r2-eth1 (OK OK)\nh1-eth0<->r1-eth2 (OK OK)\n")) == ["1:1-2:1"]
    assert links(read("r1 lo:  r1-eth1:s2-eth1\ns2 lo:  s2-eth1:r1-eth1\n")) == ["1:1-2:1"]
    [warning] = read("x7-eth1<->s2-eth1 (OK OK)\n").warnings
    assert warning.endswith("taken for switches; add what net prints if they are routers: 'x7'")


@pytest.mark.parametrize(
    "text",
    [
        "sta1-wlan0<->wifi (use iw/iwconfig to check connectivity)\nap2-eth3<->s8-eth1 (OK OK)\n",
        "mininet-wifi> links\nap2-mp2<->wifiMesh (OK wifiMesh)\nsta2-eth1<->s8-eth2 (OK OK)\n"
        "car1-wlan0<->ap2-wlan1 (OK OK)\nap2-eth3<->s8-eth1 (OK OK)\n",
        "mininet-wifi> net\nsta1 sta1-wlan0:wifi\nap2 lo:  ap2-wlan1:wifi ap2-eth3:s8-eth1\n"
        "s8 lo:  s8-eth1:ap2-eth3\n",
    ],
)
def test_mininet_wifi_s_radios_are_no_cables(text):
    topology = read(text)
    assert links(topology) == ["2:3-8:1"]
    assert "wireless interfaces are left out" in topology.warnings[-2]
    assert topology.warnings[-1].endswith("other dpids; add what dpctl show prints: 'ap2'")
