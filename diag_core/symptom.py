"""What is wrong with a link that carries some packets and loses others."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil, log, prod, sqrt
from typing import Any, Literal, get_args

from diag_core.probe import PLAIN, Probe, Traffic
from diag_core.topology import Arc, Link, Port

Direction = Literal["both", "src_to_dst", "unknown"]
Kind = Literal["random", "size", "class", "flow"]
KINDS: tuple[Kind, ...] = get_args(Kind)

_MAX_COPIES = 24


@dataclass(frozen=True)
class Symptom:
    """If one direction is sound, `arc` is the other.

    `loss` is the share that is lost of the packets concerned, or of the flows. With the direction
    unknown, a share of packets is the mean of the two directions.
    """

    arc: Arc
    direction: Direction
    kind: Kind
    loss: float = 1.0
    size: int = 0  # `size`: the largest packet that crosses; `random`: of the probes, if not small
    wanted: int = 0  # `size`: the size that should cross
    dscp: tuple[int, ...] = ()
    example: Mapping[str, Any] | None = None  # a flow that is lost

    @property
    def link(self) -> Link:
        return self.arc.link

    @property
    def text(self) -> str:
        if self.kind == "size":
            return f"carries packets up to {self.size:,} bytes, not {self.wanted:,}"
        share = (
            f"{100 * self.loss:.{0 if self.loss >= 0.095 else 1 if self.loss >= 0.001 else 2}f}%"
        )
        if self.kind == "flow":
            return f"loses every packet of about {share} of flows"
        if self.kind == "class":
            which = "every packet" if self.loss == 1 else f"{share} of packets"
            return f"loses {which} with DSCP {' or '.join(map(str, self.dscp))}"
        return f"loses {share} of packets" + (f" of {self.size:,} bytes" if self.size else "")

    @property
    def gist(self) -> object:
        """What must change for the symptom to be news."""
        return self.kind, self.size, self.dscp

    def traffic(self, mtu: int) -> Traffic:
        """Probes that the link loses."""
        if self.dscp:
            return Traffic(dscp=self.dscp[0])
        return Traffic(size=mtu if self.size else 0)

    def hits(self, traffic: Traffic) -> bool:
        if self.kind == "class":
            return traffic.dscp in self.dscp
        return traffic.size > self.size if self.kind == "size" else traffic.size >= self.size

    def survival(self, arc: Arc, traffic: Traffic) -> float:
        """The chance that such a probe crosses one of the link's arcs."""
        if not self.hits(traffic) or (self.direction == "src_to_dst" and arc != self.arc):
            return 1.0
        return (
            sqrt(1 - self.loss)
            if self.kind == "flow" and self.direction == "unknown"
            else 1 - self.loss
        )

    def to_json(self) -> dict[str, Any]:
        """The members that a lossy link has."""
        loss = round(self.loss, 5)
        members: dict[Kind, dict[str, Any]] = {
            "random": {"loss": loss, **({"size": self.size} if self.size else {})},
            "size": {"mtu": self.size, "size": self.wanted},
            "class": {"dscp": list(self.dscp), "loss": loss},
            "flow": {"share": loss, "example": self.example},
        }
        symptom = {"kind": self.kind, **members[self.kind], "text": self.text}
        return {**Link(*self.arc).to_json(), "direction": self.direction, "symptom": symptom}

    @staticmethod
    def from_json(entry: Mapping[str, Any]) -> Symptom:
        """A link that only a measurement has marked may have a `loss` and no symptom."""
        given = entry.get("symptom") or {"kind": "random", "loss": entry.get("loss", 0.01)}
        if given["kind"] not in KINDS:
            raise ValueError(f"no symptom is of the kind {given['kind']!r}")
        size = int(given.get("size", 0))
        return Symptom(
            Arc(Port(**entry["src"]), Port(**entry["dst"])),
            entry.get("direction", "unknown"),
            given["kind"],
            loss=float(given.get("share", given.get("loss", 1.0))),
            size=int(given.get("mtu", size)),
            wanted=size if "mtu" in given else 0,
            dscp=tuple(map(int, given.get("dscp", ()))),
            example=given.get("example"),
        )


def survival(probe: Probe, traffic: Traffic, symptoms: Mapping[Link, Symptom]) -> float:
    """The chance that the known faults let a probe through."""
    if not symptoms:
        return 1.0
    return prod(symptoms[a.link].survival(a, traffic) for a in probe.arcs() if a.link in symptoms)


def copies_for(probe: Probe, symptoms: Mapping[Link, Symptom], all_lost: float) -> int:
    """How many of a plain probe to send, for the known faults to take them all that rarely."""
    if (chance := survival(probe, PLAIN, symptoms)) == 1:
        return 1
    return min(_MAX_COPIES, ceil(log(all_lost) / log(1 - max(chance, 0.01))))
