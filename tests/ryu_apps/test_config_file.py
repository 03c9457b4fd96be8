import os

import pytest
from oslo_config import cfg

from diag_core.errors import InputError
from ryu_apps.config_file import read_section, share_with_ryu

PLAIN = "[ringdiag]\ncontroller_id = 7\ntoken = sesame\n"


@pytest.fixture
def read(tmp_path):
    def read(content, claimed=()):
        path = tmp_path / f"{len(os.listdir(tmp_path))}.conf"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_section("ringdiag", [str(path)], claimed)

    return read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        "[ringdiag]  # ours\ncontroller_id = 7 ; the seventh\ntoken = sesame\t#lab\n",
        '[ RingDiag ]\nController-ID: 7\ntoken = "sesame"  # "quoted"\n',
        "  [ringdiag]\n  # indented\n  controller_id = 7\n      token = sesame\n",
        "[DEFAULT]\nverbose = true\ncontroller_id = 1\ntoken = sesame\n[ringdiag]\ncontroller_id=7",
        "[DEFAULT]\nRINGDIAG_CONTROLLER_ID=7\nRINGDIAG_TOKEN=sesame\n",
        PLAIN + "[influx]\ntoken = theirs\nsecret = theirs\n[ringdiag-old]\ntoken = former\n",
    ],
)
def test_ways_to_save_one_file(read, content):
    assert read(content) == {"controller_id": "7", "token": "sesame"}


@pytest.mark.parametrize("token", ["a#b;c", "#abc", "a$b", "'a # b'", '"# a"'])
def test_a_token_keeps_its_signs(read, token):
    assert read(f"[ringdiag]\ntoken = {token}\n") == {"token": token.strip("'\"")}


def test_a_value_may_go_on_over_lines(read):
    section = read("[ringdiag]\npeers = a:1,  # first\n  b:2  # second\ntopology = # none\n")
    assert section == {"peers": "a:1,\nb:2", "topology": ""}


@pytest.mark.parametrize("name", ["ring-diag", "rindiag", "Ringdaig", "ryu.ringdiag", "diagnoser"])
def test_a_misspelt_section_is_refused(read, name):
    with pytest.raises(InputError) as caught:
        read(PLAIN.replace("ringdiag", name))
    assert f"controller_id, token in the section [{name}]" in str(caught.value)
    assert "sesame" not in str(caught.value)


def test_a_misspelt_section_is_refused_beside_the_right_one(read):
    with pytest.raises(InputError, match=r"reads secret in the section \[ringdig\]"):
        read(PLAIN + "[ringdig]\nsecret = a\n")


def test_what_other_apps_read_is_theirs(read):
    assert read("[DEFAULT]\nmode = fast\n[influx]\ntoken = a\n", claimed={"mode", "influx"}) == {}


def test_a_comment_cannot_leave_rest_open(read):
    with pytest.raises(InputError, match="token has a comment but no value"):
        read("[ringdiag]\ntoken = # sesame\n")


def test_a_code_page_is_not_guessed(read):
    with pytest.raises(InputError, match=r"0\.conf: line 2: byte 0xe9 .* save the file as UTF-8"):
        read("[ringdiag]\n# réseau\n".encode("cp1252"))


def test_a_pipe_still_has_its_settings_after_ryu_has_read_it():
    out, into = os.pipe()
    os.write(into, PLAIN.encode())
    os.close(into)
    first, second = (read_section("ringdiag", [f"/dev/fd/{out}"]) for _ in range(2))
    os.close(out)
    assert first == second == {"controller_id": "7", "token": "sesame"}


def test_a_wrong_line_is_named_and_not_shown(read):
    with pytest.raises(InputError, match=r"0\.conf: line 2: expected key = value$"):
        read("[ringdiag]\ntoken sesame\n")


def test_other_apps_get_their_values_as_from_ryu(tmp_path, monkeypatch):
    (path := tmp_path / "a.conf").write_text(
        '[App]\nhost = a # b\nhost = "c"\nText = one\n  mode: 2\n  "three"\n' + PLAIN
    )

    def parsed():
        cfg.ConfigParser(str(path), sections := {}).parse()
        return sections

    theirs = parsed()
    monkeypatch.setattr(cfg.ConfigParser, "parse", cfg.ConfigParser.parse)  # to be put back
    share_with_ryu()
    assert parsed() == theirs
