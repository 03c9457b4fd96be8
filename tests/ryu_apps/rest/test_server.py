"""Who may use REST."""

import re
from importlib.util import find_spec

import pytest

from mininet_topos.mock import MockNetwork
from tests.ryu_apps.rest.contract import DESCRIPTION
from tests.ryu_apps.rest.raw import exchange
from tests.ryu_apps.rig import PAPER, PAPER_ID, Controller

TOKEN = "s3cret$token"
BEARER = f"Authorization: Bearer {TOKEN}"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    apps = ["ryu_apps.diagnoser", *(["ryu.app.ofctl_rest"] if find_spec("ryu") else [])]
    folder = tmp_path_factory.mktemp("guarded")
    with Controller(folder, arguments=apps, topology=PAPER, token=TOKEN) as controller:
        controller.token = TOKEN
        controller.wait_ready(60)
        yield controller


def test_just_the_routes_described_as_open_need_no_token(guarded):
    for template, entry in DESCRIPTION["paths"].items():
        path = re.sub(r"\{\w+\}", "1", template)
        for method in entry.keys() - {"parameters"}:
            response = exchange(guarded, method.upper(), path)
            assert (response.status != 401) == (entry[method].get("security") == [{}]), path
    assert guarded.status()["plan_id"] == PAPER_ID


@pytest.mark.parametrize("given", [TOKEN[:-1], TOKEN + "x", TOKEN.upper(), "\xe9"])
def test_a_wrong_token_is_refused(guarded, given):
    status, error = guarded.refusal("DELETE", "/diag/rules", token=given)
    assert status == 401
    assert "the token is wrong" in error


def test_the_token_goes_in_a_bearer_header_and_is_never_shown(guarded):
    assert exchange(guarded, "GET", "/metrics", f"authorization: bearer  {TOKEN}").status == 200
    assert exchange(guarded, "GET", "/metrics", f"Authorization: Basic {TOKEN}").status == 401
    assert exchange(guarded, "GET", "/metrics").headers["WWW-Authenticate"] == "Bearer"
    assert exchange(guarded, "GET", "/metrics", BEARER, host="noc.example").status == 200
    stored = "".join(path.read_text() for path in guarded.state_dir.glob("*/*.json"))
    assert TOKEN not in guarded.log + stored + str(guarded.status()) + guarded.get("/metrics")


@pytest.mark.skipif(not find_spec("ryu"), reason="os-ken has no ofctl_rest")
def test_other_apps_routes_work_behind_the_same_token(guarded):
    with MockNetwork(PAPER) as mocks:
        guarded.attach(mocks)
        assert exchange(guarded, "GET", "/stats/flow/1").status == 401
        listing = exchange(guarded, "GET", "/stats/flow/1", BEARER).text
        assert len(mocks.switches[1].table) > 0 and listing == '{"1": []}'  # all of them are ours


@pytest.mark.parametrize(
    ("headers", "allowed"),
    [
        ([], True),
        (["Origin: http://127.0.0.1"], True),
        (["Origin: https://proxy.example", "Sec-Fetch-Site: same-origin"], True),
        (["Origin: http://other.example"], False),
        (["Origin: http://127.0.0.1:81"], False),
        (["Origin: null"], False),
        (["Sec-Fetch-Site: cross-site"], False),
        (["Origin: http://127.0.0.1", "Sec-Fetch-Site: same-site"], False),
    ],
)
def test_a_page_from_another_origin_changes_nothing(shared, headers, allowed):
    path = "/diag/links/1/1/maintenance"
    response = exchange(shared, "PUT", path, *headers)
    marked = shared.get("/diag/links")["links"][0]["maintenance"]
    shared.delete(path)
    assert (response.status, marked) == (200 if allowed else 403, allowed)
    assert "Access-Control-Allow-Origin" not in response.headers


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:8080", 200),
        ("LOCALHOST", 200),
        ("[::1]:8080", 200),
        ("rebound.example:8080", 403),
        ("127.0.0.1.example", 403),
        ("localhost.example", 403),
    ],
)
def test_with_no_token_only_our_own_names_are_served(shared, host, status):
    response = exchange(shared, "GET", "/diag/status", host=host)
    assert response.status == status
    assert "frame-ancestors 'none'" in response.headers["Content-Security-Policy"]
