"""The `[ringdiag]` settings, and the `RINGDIAG_*` variables that override them."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from diag_core.control.settings import Settings
from diag_core.discovery.exclusion import parse_patterns
from diag_core.errors import InputError
from diag_core.plan import Options
from diag_core.rules.model import MAX_CONTROLLER_ID
from diag_core.walk import GOALS, MODES
from ryu_apps.api_description import check_event_types


def state_folder(settings: Settings) -> Path:
    """Where this controller keeps its files."""
    base = os.environ.get("XDG_STATE_HOME", "")
    home = base if os.path.isabs(base) else os.path.expanduser("~/.local/state")
    return (settings.state_dir or Path(home, "ringdiag")) / f"controller-{settings.controller_id}"


def read_settings(section: Mapping[str, str], environment: Mapping[str, str]) -> Settings:
    """An empty value stands for the default."""
    if unknown := sorted(section.keys() - KEYS):
        is_ryus = unknown[0].startswith(("ofp_", "wsapi_"))
        cure = "put it under [DEFAULT]" if is_ryus else f"the settings are {', '.join(KEYS)}"
        raise InputError(f"[ringdiag] has no setting {unknown[0]!r}; {cure}")
    values = {}
    for key, parse in _PARSERS.items():
        variable = f"RINGDIAG_{key.upper()}"
        if text := environment.get(variable, section.get(key, "")).strip():
            try:
                values[key] = parse(text)
            except ValueError as error:
                source = variable if variable in environment else f"[ringdiag] {key}"
                raise InputError(f"{source}: {error}") from None
    options = {each.name: values.pop(each.name) for each in fields(Options) if each.name in values}
    settings = Settings(options=Options(**options), **values)
    _check_etcd(settings)
    return settings


def _check_etcd(settings: Settings) -> None:
    if settings.etcd and settings.peers:
        raise InputError("the setting etcd replaces peers: set one or the other")
    if settings.etcd_key and not settings.etcd_cert:
        raise InputError("the setting etcd_key needs etcd_cert")
    plain = [url for url in settings.etcd if not url.startswith("https:")]
    if plain and (settings.etcd_ca or settings.etcd_cert):
        raise InputError(f"etcd_ca or etcd_cert is set, but {plain[0]} does not start with https")


def _number(kind: type[int] | type[float], least: float, most: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if least <= (value := kind(text)) <= most:
                return value
        except ValueError:
            pass
        noun = "a whole number" if kind is int else "a number"
        raise ValueError(f"expected {noun} from {least} to {most}, not {text!r}")

    return parse


def _one_of(*words: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text.lower() not in words:
            raise ValueError(f"expected {' or '.join(words)}, not {text!r}")
        return text.lower()

    return parse


def _flag(text: str) -> bool:
    if text.lower() not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError(f"expected true or false, not {text!r}")
    return text.lower() in ("true", "yes", "on", "1")


def _monitor_probes(text: str) -> int:
    """0 leaves the choice to the monitor."""
    return 0 if text.strip() == "0" else int(_number(int, 2, 1000)(text))


def _classes(text: str) -> tuple[int, ...]:
    if not (words := text.replace(",", " ").split()):
        raise ValueError(f"expected DSCP values such as 0, 46, not {text!r}")
    return tuple(dict.fromkeys(int(_number(int, 0, 63)(word)) for word in words))


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text))


def _credential(text: str) -> str:
    if not (text.isascii() and text.isprintable()):
        raise ValueError("expected printable ASCII characters only")
    return text


def _urls(text: str) -> tuple[str, ...]:
    urls = [word if "://" in word else f"http://{word}" for word in text.replace(",", " ").split()]
    for url in urls:
        if not _is_url(url):
            raise ValueError(f"expected addresses such as http://HOST:8080, not {url!r}")
    return tuple(dict.fromkeys(url.rstrip("/") for url in urls))


def _etcd_urls(text: str) -> tuple[str, ...]:
    """A bare host has etcd's usual port."""
    if "@" in text:
        raise ValueError("a user name is not supported: set etcd_cert and etcd_key")
    urls = []
    for word in text.replace(",", " ").split():
        url = word if "://" in word else f"http://{word}"
        if not (_is_url(url) and url.isascii() and url.isprintable()):
            raise ValueError(f"expected addresses such as http://HOST:2379, not {word!r}")
        parts = urlsplit(url)
        port = "" if parts.port or "://" in word else ":2379"
        urls.append(f"{parts.scheme}://{parts.netloc}{port}{parts.path.rstrip('/')}")
    if not urls:
        raise ValueError(f"expected addresses such as http://HOST:2379, not {text!r}")
    return tuple(dict.fromkeys(urls))


def _prefix(text: str) -> str:
    return _credential(text).rstrip("/") + "/"


def _webhook(text: str) -> str:
    """The message leaves the URL out, since it may hold a credential."""
    if not (_is_url(text) and text.isascii() and text.isprintable()) or " " in text:
        raise ValueError("expected one URL such as https://HOST/PATH, in ASCII and with no spaces")
    return text


def _event_types(text: str) -> frozenset[str]:
    if not (kinds := text.replace(",", " ").split()):
        raise ValueError(f"expected types of event such as link_failed, not {text!r}")
    check_event_types(kinds)
    return frozenset(kinds)


def _is_url(text: str) -> bool:
    try:
        parts = urlsplit(text)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


_PARSERS: dict[str, Callable[[str], Any]] = {
    "topology": _path,
    "discovery_exclude": parse_patterns,
    "controller_id": _number(int, 1, MAX_CONTROLLER_ID),
    "mode": _one_of(*MODES),
    "walk": _one_of(*GOALS),
    "both_directions": _flag,
    "exhaustive": _flag,
    "monitor_interval": _number(float, 0, 86400),
    "state_dir": _path,
    "withdraw_lossy": _flag,
    "withdraw_maintenance": _flag,
    "private_packet_ins": _flag,
    "webhook": _webhook,
    "webhook_events": _event_types,
    "webhook_text_only": _flag,
    "webhook_secret": _credential,
    "token": _credential,
    "allow_unauthenticated": _flag,
    "secret": _credential,
    "peers": _urls,
    "etcd": _etcd_urls,
    "etcd_prefix": _prefix,
    "etcd_ca": _path,
    "etcd_cert": _path,
    "etcd_key": _path,
    "restart_grace": _number(float, 0, 3600),
    "min_timeout": _number(float, 0.001, 60),
    "monitor_probes": _monitor_probes,
    "probe_rate": _number(float, 10, 1_000_000),
    "mtu": _number(int, 576, 65000),
    "classes": _classes,
}
KEYS = _PARSERS.keys()
