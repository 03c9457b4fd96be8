import pytest

from tests.diag_core.formats.samples import LINKS, each, links, names, read, refusal

HEADER = "src,src_port,dst,dst_port\n"
ROW = "{a},{p},{b},{q}\n"


@pytest.mark.parametrize(
    ("top", "row"),
    [
        ("", ROW),
        ("", "{a}:{p}-{b}:{q}\n"),
        ("", "s{a}/{p} -> s{b}/{q}  # patched, twice\n"),
        ("", "s{a}-eth{p} s{b}-eth{q}\n"),
        ("", "{a:016x}\t{p:08x}\t{b:016x}\t{q:08x}\n"),
        ("", "00:00:00:00:00:{a:02x}:{p} 00:00:00:00:00:{b:02x}:{q}\n"),
        ("", ",{a},{p},{b},{q},,\n"),
        (HEADER, "{a}.0,{p}.0,{b},{q}.0\n"),
        ("Lab cabling\n\n", ROW),
        ("Cabling of the lab\n", "{a} {p} {b} {q}\n"),
        ("Cabling, first floor\n", "{a} {p} {b} {q}\n"),
        ("2024 cabling\n" + HEADER, ROW),
        ("Lab 3,,,\n" + HEADER, ROW),
        ("# from rack to rack\n", "{a} {p} {b} {q}\n"),
        ("Links from switch to switch\n", "{a} {p} {b} {q}\n"),
        ("# src dst src_port dst_port\n", "{a},{b},{p},{q}\n"),
        ("# src dst src_port dst_port\n", "{a} {b} {p} {q}\n"),
        ("Lab;;;\n;;;\nSRC DPID;Src Port;DST DPID;Dst Port\n", "{a};{p};{b:#x};{q}\n;;;\n"),
        ("sep=;\nPort B;Switch B;Port A;Switch A\n", '"{q}"; "s{b}" ;eth{p};s{a}\n'),
        ("switch,port,switch,port\n", ROW),
        ("#,switch,port,peer,peer port,note\n", '7,{a},{p},{b},{q},"red, long\nand thin"\n'),
        ("source,target\n", "{a}:{p},{b}:{q}\n"),
        ("", "{a}.0;{p}.0;{b}.0;{q}.0\n"),
        ("", "{a},{p},{b},{q} # trunk, red\n"),
        ("", "{a},{p},{b},{q},# trunk\n"),
        (HEADER, "{a},{p},{b},{q}  #12\n"),
        ("", "s{a},{p},s{b},{q},10,fibre\n"),
        ("", "s{a}:eth{p},s{b}:s{b}-eth{q}\n"),
        ("", "s{a} eth{p} s{b} eth{q}\n"),
        ("", "s{a}:{p}<->s{b}:{q}\n"),
        ("", "s{a}:{p}--s{b}:{q} uplink\n"),
        ("", "s{a}-eth{p}-s{b}-eth{q}\n"),
        ("", "- s{a} port {p} to s{b} port {q}\n"),
        ("", "('s{a}', {p}, 's{b}', {q}),\n"),
        ("", "openflow:{a}:{p} of:{b:016x}/{q}\n"),
        ("", "{a} {b} {{'src_port': {p}, 'dst_port': np.int64({q})}}\n"),
        ("", "{a},{b},{{'sport': {p}, 'dport': {q}, 'bw': 1}}\n"),
        ("", "{a},{p},{b},{q}\n{b},{q},{a},{p}\n"),
        ("", "{a} {p} {b} {q}  # was s1-eth1<->s2-eth1, see graph [2]\n"),
        ("", "s{a} s{b} {p} {q}\n"),
        ("", "s{a}({p}) s{b}[{q}]\n"),
        ("", "12. s{a}:{p} - s{b}:{q}\n"),
        ("", "* s{a}:{p} <-> s{b}:{q}\n"),
        ("// from rack to rack\n", "{a},{p},{b},{q} // trunk\n"),
        ("% 4 links\n", "{a} {p} {b} {q} ; trunk\n"),
        ("", "s{a},{p},s{b},{q};\n"),
        ("", "s{a}:{p} ; s{b}:{q}\n"),
        ("", "({a}, {p}, {b}, {q}), "),
        ("links:\n", "- [s{a}, {p}, s{b}, {q}]\n"),
        ("links:\n", "- s{a}:{p} -> s{b}:{q}\n"),
        ("links:\n", "- {{src: '{a}:{p}', dst: '{b}:{q}'}}\n"),
        ("links:\n", "- {{dpid1: {a}, port1: {p}, dpid2: {b}, port2: {q}}}\n"),
        ("Device,Interface,Connected Device,Connected Interface\n", ROW),
        ("s1,9,mail,eth0\n", "s{a},{p},s{b},{q}\n"),
        ("links:\n", "{a} {p} {b} {q}\n"),
        ("edges:\n", "{a}:{p} {b}:{q}\n"),
        ("h1,0,s1,9\n", "s{a},{p},s{b},{q}\n"),
        ("node1,node2,port1,port2\n", "{a},{b},{p},{q}\n"),
        ("switch,interface,switch,port\n", ROW),
        ("src,dst,src_intf,dst_intf,src_port,dst_port\n", "{a},{b},x,y,{p},{q}\n"),
        ("host,switch,port,switch,port\n", "rack #1," + ROW),
        ("Local Host,Local If,Remote Host,Remote If\n", ROW),
        ("Device A,Termination A,Device B,Termination B\n", ROW),
        ("side_a_device,side_a_name,side_b_device,side_b_name\n", "s{a},{p},s{b},{q}\n"),
        ("src,src_port,note,dst,dst_port\n", "{a},{p},cable 5 # red,{b},{q}\n"),
        ("| from | to |\n|---|---|\n", "| {a}:{p} | {b}:{q} |\n"),
    ],
)
def test_ways_to_write_one_list(top, row):
    assert links(read(top + each(row))) == LINKS


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n3 2\n",
        "[('s1', 's2'),\n ('s2', 's3')]",
        "[[1, 2], [2, 3]]",
        "0 1 {}\n1 2 {'a': 1, 'b': 2}\n",
        "a,b\nb,c\n",
        "node1 node2\nnode2 node3\n",
        "node1,node2\nAmes,New York\nNew York,Reno\n",
        'Ames "New York"\n"New York" Reno\n',
        "My network\n1 2\n2 3\n",
        "core s1\ns1 s2\n",
        "s1->s2\ns2 → s3\n",
        "s1 s2 10\ns2 s3 40\n",
        "1 2 1.5\n2 3 0.5\n",
        "rack #1,rack #2\nrack #2,rack #3\n",
        "lab:sw1 lab:sw2\nlab:sw2 roof:sw1\n",
        "The lab\nfrom to\ns1 s2\ns2 s3\n",
    ],
)
def test_lists_without_ports(text):
    assert links(read(text)) == ["1:1-2:1", "2:2-3:1"]


@pytest.mark.parametrize(
    "first", ["sw1,3,sw2,4", "switchA,3,switchB,4", "local,eth3,remote,eth4", "node1,3,node2,4,red"]
)
def test_a_first_row_with_ports_is_no_header(first):
    assert links(read(f"{first}\ncore,5,edge,6\n")) == ["1:5-2:6", "3:3-4:4"]


def test_hosts_in_the_edge_lists_of_mininet_and_of_ryu_apps():
    mininet = (
        "s1 s2 {'node1': 's2', 'node2': 's1', 'port1': 7, 'port2': 5}\n"
        "s1 web {'node1': 'web', 'node2': 's1', 'port1': 0, 'port2': 1}\n"
    )
    ryu = "1 2 {'port': 5}\n2 1 {'port': 7}\n1 00:00:00:00:00:03 {'port': 1}\n"
    assert links(read(mininet)) == links(read(ryu)) == ["1:5-2:7"]


def test_a_json_number_of_16_digits_stays_decimal():
    assert links(read([[10**15, 1, 2, 1]])) == [f"2:1-{10**15}:1"]


def test_s0_does_not_renumber_the_others():
    assert names(read("s0 s1\ns1 s2\n")) == {1: "s1", 2: "s2", 3: "s0"}


def test_names_beside_dpids():
    topology = read("src name,src dpid,dst name,dst dpid\ncore,0x10,,2\ncore,16,edge,2\n")
    assert (links(topology), names(topology)) == (["2:1-16:1", "2:2-16:2"], {2: "edge", 16: "core"})


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("The lab\n1 2\n", "line 1: 'The lab' is skipped as a title"),
        ("src,dst,speed\n1,2,10\n", "line 1: columns ignored: 'speed'"),
        ("1 1000000000000000\n", "line 1: 1000000000000000 has 16 digits, so it is read as hex"),
        (
            "core 1 edge 2\n",
            "dpids are assigned where the file gives none: 'core' is 1, 'edge' is 2",
        ),
        ("1,2\n#2,3\n", "line 2: this link is commented out"),
        ("0 1\n", "dpids are assigned where the file gives none: '0' is 1, '1' is 2"),
        ("1 2\n", "ports are assigned to every link"),
        ("1 2 {'p': 3, 'q': 4}\n", "ports are assigned to every link; ignored: 'p', 'q'"),
        ("1 2 {'p': Port(3)}\n", "ports are assigned to every link; ignored: \"{'p': Port(3)}\""),
        ("1 2 0.5\n", "line 1: cells after the link are ignored, in 1 of the rows: '0.5'"),
        ("sw1,sw2\ncore,edge\n", "line 1: 'sw1 sw2' is read as the header"),
        ("h1,0,s1,1\ns1,2,s2,1\n", "links to hosts are left out: 1, to 'h1'"),
        (
            "Device A,Termination A,Device B,Termination B\ns1,Gi0/1,s2,Gi0/2\n",
            "line 1: columns ignored: 'Termination A', 'Termination B'",
        ),
    ],
)
def test_every_guess_is_reported(text, warning):
    assert f"net: {warning}" in read(text).warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "#REF!,1,2,1\n2,2,3,1\n", "line 2: '#REF!' is a spreadsheet error"),
        ("src,dst\na,#N/A\n", "line 2, dst: '#N/A' is not a switch"),
        (HEADER, "the file lists no links"),
        (HEADER + "1,1,2\n", "line 2, dst: the port is missing"),
        (HEADER + "1,1,2,1,3\n", "line 2: more cells than the header"),
        (HEADER + "1.2E+15,1,2,1\n", "line 2, src: '1.2E+15' is not a dpid"),
        (HEADER + "1,Gi0/1,2,1\n", "line 2, src: 'Gi0/1' is not an OpenFlow port number"),
        (
            HEADER + "1,1,2,1\n\n3,1,2,1\n",
            "line 4: port 1 of switch 2 is used twice: "
            "here by the link 2:1-3:1, and at line 2 by 1:1-2:1",
        ),
        ('src,dst,note\n1,2,"open\n2,3,x\n', "line 2: not valid CSV: a quote is not closed"),
        ("src,dst,in port,out port\n1,2,3,4\n", "line 1: name the two port columns"),
        ("here,there,in port,out port\n1,2,3,4\n", "line 1: these column names are not known"),
        ("w,x,y,z\n1,2,3,4\n", "line 1: these column names are not known"),
        ("src,dst,dst\n1,2,3\n", "line 1: the column 'dst' repeats"),
        ("s1:swp1,s2:swp1\n", "line 1, src: 'swp1' is not an OpenFlow port number"),
        ("s1:Gi0/1 s2:Gi0/2\n", "line 1, src: 'Gi0/1' is not an OpenFlow port number"),
        ("s1,1,s2,1,s2,2,s3,1\n", "line 1: 's1 1 s2 1 s2 2 s3 1' is not a link"),
        ("7,1,1,2,1\n", "line 1: '7 1 1 2 1' is not a link"),
        ("s1,0,s2,1\n", "line 1, src: the port '0' is not between"),
        ("[(1, 2), (2, 3), 4]", "line 1: expected a link in brackets"),
        ('[[1, 2], "2 3"]', "[1]: '2 3' is empty, or unlike the first link"),
        ("1 2 3\n1 2\n", "line 1: '1 2 3' is not a link"),
        ("1 1 2 1\n2 3\n", "line 2: only one has a port"),
        ("1 2\n2 3O\n", "line 2: only one is a dpid"),
        ("s1 s2\nS2 s3\n", "line 2: 'S2' is also spelled 's2'"),
        ("My network\na b\nb c\n", "line 1: 'My network' may be a title or a link"),
        ("Lab 3\ns1 s2\n", "line 1: only one is a dpid"),
        ("1,1,2,1\n" + HEADER + "2,2,3,1\n", "line 2, src: 'src_port' is not an OpenFlow port"),
    ],
)
def test_refusals(text, message):
    assert refusal(text).startswith(message)


@pytest.mark.parametrize("form", ["{} {}", "{}:{}", "{}-{}", "{} ({})"])
@pytest.mark.parametrize(
    "port", ["Gi1/0/7", "ge-0/0/1", "Hu0/0/0/1", "Ethernet1/2", "Ethernet12", "swp3", "Eth 1/2"]
)
def test_a_vendor_s_port_in_the_switch_s_cell_is_refused_by_name(form, port):
    message = refusal(f"src,dst\n{form.format('core1', port)},{form.format('edge2', port)}\n")
    assert message.startswith(f"line 2, src: '{port}' is not an OpenFlow port number; `ovs-ofctl")


@pytest.mark.parametrize("kind", ["Port", "Interface"])
@pytest.mark.parametrize("sides", [("Start", "End"), ("Left", "Right"), ("Near", "Far")])
def test_rare_headings_of_ports_are_not_passed_over(sides, kind):
    header = ",".join(side + each for side in sides for each in ("Device", kind))
    assert links(read(f"{header}\ns1,3,s2,4\n")) == ["1:3-2:4"]
    assert "'Ethernet8' is not an OpenFlow port" in refusal(
        f"{header}\na1,Ethernet8,b1,Ethernet0\n"
    )


def test_ends_with_ports_are_no_nodes_whatever_else_the_document_holds():
    assert links(read({"name": "lab", "links": [{"src": "s1:3", "dst": "s2:4"}]})) == ["1:3-2:4"]


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("s1 s2\nc0 s1\nc0 s2\n", 1),
        ("c0 s1\nc0 s2\n", 2),
        ("s1 s2\nc0 s1\nc1 s2\n", 3),
        ("s1:1 s2:1\nc0:1 s1:2\n", 2),
    ],
)
def test_c0_is_a_controller_or_a_core_switch(text, count):
    assert len(read(text).links) == count


@pytest.mark.parametrize("name", ["dc1-sw", "core sw", "pod1-leaf", "pod1-e", "rack "])
def test_a_switch_s_name_of_two_words_is_no_vendor_s_port(name):
    topology = read(f"src,dst\n{name}1/7,{name}2/8\n")
    assert (links(topology), names(topology)) == (["1:7-2:8"], {1: f"{name}1", 2: f"{name}2"})
