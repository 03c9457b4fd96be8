"""All that passes between a controller's decisions and the world: inputs, outputs and jobs.

A `connection` is a number that the runtime gives to each connection from a switch.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from diag_core.control.etcd_requests import Request
from diag_core.plan import Options
from diag_core.rules.model import CONTROLLER, Cookie, Field, Rule
from diag_core.topology import Port, Topology

UNKNOWN_COOKIE = 2**64 - 1  # a switch may give this where it cannot name the rule
TABLE_FULL = "its flow table is full"  # one of a switch's errors

# Commands to a switch


@dataclass(frozen=True)
class AddFlow:
    rule: Rule


@dataclass(frozen=True)
class DeleteFlows:
    cookie: Cookie
    match: tuple[Field, ...] = ()


@dataclass(frozen=True)
class ListFlows:
    cookie: Cookie


@dataclass(frozen=True)
class CountFlows:
    cookie: Cookie


@dataclass(frozen=True)
class ListPorts:
    """List the ports. Open vSwitch announces no change to the connection that ordered it."""


@dataclass(frozen=True)
class CountReceived:
    port: int


@dataclass(frozen=True)
class CountRules:
    """Count the rules of every table, whoever wrote them."""


@dataclass(frozen=True)
class Dump:
    """List these. An `AskSwitch` with a dump gets all its replies unparsed, as `dumps`."""

    what: Literal["rules", "first table", "groups", "ports", "table sizes", "description"]


@dataclass(frozen=True)
class AskRole:
    """Ask for our role. The reply is the input `RoleChanged`."""


@dataclass(frozen=True)
class PacketOut:
    port: int
    frame: bytes
    in_port: int = CONTROLLER


Command = (
    AddFlow
    | DeleteFlows
    | ListFlows
    | CountFlows
    | CountReceived
    | ListPorts
    | AskRole
    | PacketOut
    | CountRules
    | Dump
)


class Entry(NamedTuple):
    """The parts of a flow entry that every switch reports just as it was given them."""

    cookie: int
    priority: int
    in_port: int | None
    outputs: tuple[int, ...]

    @staticmethod
    def of_rule(rule: Rule) -> Entry:
        in_port = next((field.value for field in rule.match if field.name == "in_port"), None)
        outputs = tuple(action.value for action in rule.actions if action.name == "output")
        return Entry(rule.cookie, rule.priority, in_port, outputs)


class Flow(NamedTuple):
    entry: Entry
    age: float  # seconds; 0 if the switch does not say
    packets: int = 0


class PortInfo(NamedTuple):
    name: str
    is_up: bool
    is_blocked: bool = False  # told not to send, receive or hand over frames


@dataclass(frozen=True)
class SwitchAnswer:
    errors: Sequence[str] = ()
    flows: Sequence[Flow] = ()
    flow_count: int | None = None
    blocked: Mapping[int, bool] | None = None  # by port, the answer to `ListPorts`
    received: Mapping[int, int] = field(default_factory=dict)  # frames, by port
    rule_counts: Mapping[int, int] | None = None  # by table, the answer to `CountRules`
    dumps: Sequence[bytes] = ()  # the bodies of OpenFlow 1.3 multipart replies


class Answer(NamedTuple):
    status: int
    headers: Mapping[str, str]  # by name, in lower case
    body: bytes = b""


# Jobs. Each ends with the input `Done`, unless it is cancelled.


@dataclass(frozen=True)
class AskSwitch:
    """Send commands and a barrier. The result is the `SwitchAnswer` up to the barrier's reply."""

    connection: int
    commands: Sequence[Command]


@dataclass(frozen=True)
class Post:
    """Post JSON over HTTP. The result is an `Answer`, or the error an `OSError`."""

    url: str
    body: bytes
    headers: Mapping[str, str]
    max_answer_bytes: int = 0  # of the answer's body; the rest is not waited for
    may_use_proxy: bool = False  # the one that the environment names


@dataclass(frozen=True)
class AskEtcd:
    """Send etcd a request, whose class says what the result is. The error is an `OSError`."""

    url: str
    request: Request


@dataclass(frozen=True)
class WriteFile:
    """Replace a file of the state folder in one step, or fail with an `OSError`."""

    name: str
    document: Callable[[], object]  # it may be slow; None removes the file


@dataclass(frozen=True)
class MakePlan:
    """The result is a `Plan`. The error is a `PlanError`, or an `OSError` if the planner died."""

    topology: Topology
    options: Options


@dataclass(frozen=True)
class Compute:
    """Call a slow function, which touches nothing that changes, away from the event loop."""

    function: Callable[[], object]


Job = AskSwitch | Post | AskEtcd | WriteFile | MakePlan | Compute

# Outputs


@dataclass(frozen=True)
class Start:
    job_id: int
    job: Job


@dataclass(frozen=True)
class Cancel:
    job_id: int


@dataclass(frozen=True)
class Send:
    connection: int
    command: Command


@dataclass(frozen=True)
class Disconnect:
    connection: int


@dataclass(frozen=True)
class Log:
    level: Literal["info", "warning", "error"]
    text: str
    error: Exception | None = None


@dataclass(frozen=True)
class Publish:
    """An event has happened. It may not be on the disk yet."""

    event: Mapping[str, Any]


@dataclass(frozen=True)
class LinksChanged:
    """`Node.findings` may have news for routing apps."""


@dataclass(frozen=True)
class Replanning:
    """Work on a plan begins or ends, so that the runtime can pause garbage collection."""

    stage: Literal["begun", "kept", "replaced"]


Output = Start | Cancel | Send | Disconnect | Log | Publish | LinksChanged | Replanning

# Inputs


@dataclass(frozen=True)
class Done:
    job_id: int
    result: object = None
    error: Exception | None = None


@dataclass(frozen=True)
class Connected:
    connection: int
    dpid: int
    address: str
    ports: Mapping[int, PortInfo]


@dataclass(frozen=True)
class Disconnected:
    connection: int


@dataclass(frozen=True)
class Rejected:
    """A switch could not finish its handshake."""

    reason: str


@dataclass(frozen=True)
class PortChanged:
    connection: int
    number: int
    port: PortInfo | None  # None if it is gone


@dataclass(frozen=True)
class RoleChanged:
    """Our role, as shown by any app's role request or by a refusal for being a slave."""

    connection: int
    is_slave: bool


@dataclass(frozen=True)
class PacketOutRefused:
    """A switch has refused a packet-out that was sent alone, outside an `AskSwitch`."""

    connection: int
    port: int
    reason: str


@dataclass(frozen=True)
class TableFull:
    """A switch has refused another app's flow because a table is full."""

    connection: int
    table: int | None


@dataclass(frozen=True)
class PacketIn:
    connection: int
    in_port: int
    cookie: int
    frame: bytes


@dataclass(frozen=True)
class Overloaded:
    """What has lately held up the process, as in "the app Router holds the process", or None."""

    cause: str | None
    is_stuck: bool = False  # an app has not let the framework run for a second, and still does not


@dataclass(frozen=True)
class PacketInsDropped:
    """How many packet-ins for other apps were dropped since the last such input."""

    by_port: Mapping[Port, int]


Input = (
    Done
    | Connected
    | Disconnected
    | Rejected
    | PortChanged
    | RoleChanged
    | PacketOutRefused
    | TableFull
    | PacketIn
    | Overloaded
    | PacketInsDropped
)
