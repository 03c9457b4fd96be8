import pytest

from tests.diag_core.topology.samples import LINKS, each, links, names, read, refusal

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
        ("| from | to |\n|---|---|\n", "| {a}:{p} | {b}:{q} |\n"),
    ],
)
def test_ways_to_write_one_list(top, row):
    assert links(read(top + each(row))) == LINKS


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n3 2\n",
        "0 1 {}\n1 2 {'a': 1, 'b': 2}\n",
        "a,b\nb,c\n",
        "node1 node2\nnode2 node3\n",
        "node1,node2\nAmes,New York\nNew York,Reno\n",
        'Ames "New York"\n"New York" Reno\n',
        "My network\n1 2\n2 3\n",
        "core s1\ns1 s2\n",
        "The lab\nfrom to\ns1 s2\ns2 s3\n",
    ],
)
def test_lists_without_ports(text):
    assert links(read(text)) == ["1:1-2:1", "2:2-3:1"]


def test_names_beside_dpids():
    topology = read("src name,src dpid,dst name,dst dpid\ncore,0x10,,2\ncore,16,edge,2\n")
    assert (links(topology), names(topology)) == (["2:1-16:1", "2:2-16:2"], {2: "edge", 16: "core"})


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("The lab\n1 2\n", "line 1: 'The lab' is skipped as a title"),
        ("src,dst,speed\n1,2,10\n", "line 1: columns ignored: 'speed'"),
        ("1 1000000000000000\n", "line 1: 1000000000000000 has 16 digits, so it is read as hex"),
        ("core 1 edge 2\n", "the switches have names but no dpids; dpids are assigned from 1"),
        ("1,2\n#2,3\n", "line 2: this link is commented out"),
        ("0 1\n", "the switches count from 0; their dpids are assigned from 1"),
    ],
)
def test_every_guess_is_reported(text, warning):
    assert read(text).warnings == (f"net: {warning}",)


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
