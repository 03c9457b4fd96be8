"""Planning in a process of its own, which is this module: topology and options in, plan out.

A thread would not do: the matching library holds the interpreter's lock while it works.
"""

from __future__ import annotations

import json
import sys
from dataclasses import asdict

from diag_core.errors import InputError
from diag_core.formats import topology_from_json
from diag_core.plan import Options, Plan, make_plan, plan_from_json, plan_to_json
from diag_core.topology import Topology
from ryu_apps.runtime.large_documents import decode, encode

REFUSED = 2  # the exit status when the topology cannot be planned


def request(topology: Topology, options: Options) -> bytes:
    return encode({"topology": topology.to_json(), "options": asdict(options)})


def answer(output: bytes) -> Plan:
    document = decode(output)
    plan = plan_from_json(document["plan"])
    plan.summary = document["summary"]
    return plan


def main() -> int:
    given = json.load(sys.stdin)
    try:
        plan = make_plan(topology_from_json(given["topology"]), Options(**given["options"]))
    except InputError as error:
        print(error, file=sys.stderr)
        return REFUSED
    print(json.dumps({"plan": plan_to_json(plan), "summary": plan.summary}))
    return 0


if __name__ == "__main__":
    sys.exit(main())
