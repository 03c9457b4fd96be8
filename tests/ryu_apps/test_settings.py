from pathlib import Path

import pytest

from diag_core.errors import InputError
from diag_core.plan import Options
from ryu_apps.settings import read_settings, state_folder


def test_the_defaults(monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", "/state")
    settings = read_settings({}, {})
    assert (settings.topology, settings.controller_id, settings.monitor_interval) == (None, 1, 0.1)
    assert settings.options == Options("symmetric", "shortest", True, False)
    assert state_folder(settings) == Path("/state/ringdiag/controller-1")
    monkeypatch.setenv("XDG_STATE_HOME", "relative")
    assert state_folder(settings) == Path.home() / ".local/state/ringdiag/controller-1"


def test_a_variable_wins_over_the_file_even_when_empty():
    section = {"mode": "Asymmetric", "controller_id": "2", "exhaustive": "yes", "topology": "a"}
    settings = read_settings(section, {"RINGDIAG_CONTROLLER_ID": " 3 ", "RINGDIAG_TOPOLOGY": ""})
    assert (settings.controller_id, settings.topology) == (3, None)
    assert settings.options == Options(mode="asymmetric", exhaustive=True)


def test_peers_are_a_list_of_addresses():
    settings = read_settings({"peers": "a:1, https://b/x/ http://a:1"}, {})
    assert settings.peers == ("http://a:1", "https://b/x")


@pytest.mark.parametrize(
    ("key", "text", "cause"),
    [
        ("controller_id", "0", "a whole number from 1 to 65535"),
        ("controller_id", "1.5", "a whole number"),
        ("monitor_interval", "nan", "a number from 0"),
        ("monitor_interval", "-1", "a number from 0"),
        ("mode", "both", "symmetric or asymmetric"),
        ("exhaustive", "maybe", "true or false"),
        ("peers", "ftp://a", "http://HOST:8080"),
        ("peers", "a:port", "http://HOST:8080"),
        ("peers", "[::1", "http://HOST:8080"),
    ],
)
def test_a_bad_value_is_named_with_its_source(key, text, cause):
    variable = f"RINGDIAG_{key.upper()}"
    for source, given in (
        (f"[ringdiag] {key}", ({key: text}, {})),
        (variable, ({}, {variable: text})),
    ):
        with pytest.raises(InputError) as caught:
            read_settings(*given)
        assert str(caught.value).startswith(f"{source}: expected ")
        assert cause in str(caught.value)
        assert text in str(caught.value)


def test_an_unknown_key_is_refused():
    with pytest.raises(InputError, match="no setting 'topolgy'; the settings are topology, "):
        read_settings({"topolgy": "a"}, {})
    with pytest.raises(InputError, match=r"'wsapi_port'; put it under \[DEFAULT\]"):
        read_settings({"wsapi_port": "80"}, {})


@pytest.mark.parametrize("url", ["a/hush", "ftp://a/hush", "http://a/é/hush", "http://a hush"])
def test_a_bad_webhook_is_refused_but_not_shown(url):
    with pytest.raises(InputError, match="webhook: expected one URL") as caught:
        read_settings({"webhook": url}, {})
    assert "hush" not in str(caught.value)


def test_credentials_are_never_shown():
    assert "hush" not in repr(
        read_settings({"webhook": "http://a/hush", "webhook_secret": "hush"}, {})
    )
    assert "hush" not in repr(read_settings({"token": "hush", "secret": "hush"}, {}))
    with pytest.raises(InputError, match=r"token: expected printable ASCII characters only$"):
        read_settings({"token": "hüsh"}, {})
