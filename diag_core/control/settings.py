"""What an operator can set. docs/reference.md describes each setting."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from diag_core.discovery.exclusion import PortPattern
from diag_core.plan import Options


@dataclass(frozen=True)
class Settings:
    topology: Path | None = None
    controller_id: int = 1
    options: Options = field(default_factory=Options)
    monitor_interval: float = 0.1
    state_dir: Path | None = None  # None for the user's XDG state folder
    token: str = field(default="", repr=False)
    allow_unauthenticated: bool = False
    secret: str = field(default="", repr=False)
    peers: tuple[str, ...] = ()
    etcd: tuple[str, ...] = ()
    etcd_prefix: str = "/ringdiag/"
    etcd_ca: Path | None = None
    etcd_cert: Path | None = None
    etcd_key: Path | None = None
    restart_grace: float = 0.5
    min_timeout: float = 0.01
    probe_rate: float = 4000
    mtu: int = 1500
    monitor_probes: int = 0  # chosen from the domain and the measured delays
    classes: tuple[int, ...] = (0, 46)
    withdraw_lossy: bool = False
    withdraw_maintenance: bool = False
    private_packet_ins: bool = False
    webhook: str = field(default="", repr=False)
    webhook_events: frozenset[str] = frozenset()  # empty for all
    webhook_text_only: bool = False
    webhook_secret: str = field(default="", repr=False)
    discovery_exclude: tuple[PortPattern, ...] = ()
