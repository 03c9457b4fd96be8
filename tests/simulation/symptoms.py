"""Whether a lossy link's entry or event tells the truth about a staged fault."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from math import sqrt
from typing import Any

from diag_core.link_faults import ClassLoss, FlowLoss, Loss, RandomLoss, SizeLoss
from diag_core.topology import Port

_KINDS = {RandomLoss: "random", SizeLoss: "size", ClassLoss: "class", FlowLoss: "flow"}
_FACTOR = 2.5  # by which a share may be off; it rests on a few dozen losses


def misdescriptions(
    entry: Mapping[str, Any], fault: Loss, senders: Collection[Port]
) -> Iterator[str]:
    """`senders` are the ends whose frames the fault hits."""
    symptom, direction = entry["symptom"], entry["direction"]
    if direction == "both" and len(senders) == 1:
        yield "says both ways, of a fault in one direction"
    if direction == "src_to_dst" and set(senders) != {Port(**entry["src"])}:
        yield f"says from {Port(**entry['src'])} alone"
    if symptom["kind"] != _KINDS[type(fault)]:
        yield f"says that it {symptom['text']}, of {fault}"
        return
    match fault:
        case SizeLoss(mtu):
            is_right = symptom["mtu"] == mtu
        case ClassLoss(dscp):
            is_right = symptom["dscp"] == [dscp] and symptom["loss"] == 1
        case FlowLoss(one_in):
            is_right = _is_near(symptom["share"], 1 / one_in) and bool(symptom["example"])
        case RandomLoss(share):
            is_averaged = direction == "unknown" and len(senders) == 1
            is_right = _is_near(symptom["loss"], 1 - sqrt(1 - share) if is_averaged else share)
    if not is_right:
        yield f"says that it {symptom['text']}, of {fault}"


def _is_near(said: float, true: float) -> bool:
    return true / _FACTOR <= said <= true * _FACTOR and abs(said - true) < 0.2
