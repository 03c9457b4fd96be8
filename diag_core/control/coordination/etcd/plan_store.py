"""A change of plan in etcd: compressed, and cut into pieces that each fit in one request.

Each write of the record deletes the pieces that it does not name. That can cut an upload short,
but only one that is based on the old record, and so could not be proposed anyway.
"""

from __future__ import annotations

import zlib

from diag_core.control.context import Context
from diag_core.control.coordination.etcd import values
from diag_core.control.coordination.etcd.session import LONG_TIMEOUT, TIMEOUT, Session
from diag_core.control.coordination.etcd.values import PIECES, PLAN, Proposal, Record, Unreadable
from diag_core.control.etcd_requests import Delete, Get, Put, under
from diag_core.control.planning.rollout import Change

PIECE_BYTES = 2**18


class PlanStore:
    def __init__(self, context: Context, session: Session) -> None:
        self._context = context
        self._session = session

    async def upload(self, change: Change, revision: int) -> Proposal | None:
        """None if the record no longer has this revision."""
        data = await self._context.compute(lambda: _pack(change))
        starts = range(0, len(data), PIECE_BYTES)
        plan_id = change.plan.plan_id if change.plan else None
        proposal = Proposal(self._context.random_bytes(8).hex(), plan_id, len(starts))
        for number, start in enumerate(starts):
            put = Put(_key(proposal, number), data[start : start + PIECE_BYTES])
            timeout = TIMEOUT + LONG_TIMEOUT * len(put.value) / PIECE_BYTES
            done = await self._session.transact(put, unchanged={PLAN: revision}, timeout=timeout)
            if not done.succeeded:
                return None
        return proposal

    async def download(self, proposal: Proposal, revision: int) -> Change | None:
        """None if the record no longer has this revision. It may raise `Unreadable`."""
        pieces = []
        for number in range(proposal.pieces):
            key = _key(proposal, number)
            found = await self._session.transact(
                Get(key), unchanged={PLAN: revision}, timeout=LONG_TIMEOUT
            )
            if not found.succeeded:
                return None
            if key not in found.values:
                raise Unreadable(f"lacks its piece {key}: give the topology again")
            pieces.append(found.values[key].value)
        return await self._context.compute(lambda: _unpack(b"".join(pieces)))


def delete_pieces_but(record: Record) -> list[Delete]:
    first, last = under(PIECES)
    kept = sorted(under(f"{PIECES}{each.id}/") for each in record.proposals())
    edges = [first, *(edge for pair in kept for edge in pair), last]
    return [Delete(key, end) for key, end in zip(edges[::2], edges[1::2], strict=True)]


def _key(proposal: Proposal, number: int) -> str:
    return f"{PIECES}{proposal.id}/{number}"


def _pack(change: Change) -> bytes:
    return zlib.compress(values.encode(change.to_json()))


def _unpack(data: bytes) -> Change:
    try:
        return values.decode(zlib.decompress(data), Change.from_json)
    except zlib.error as error:
        raise Unreadable(f"is damaged ({error}): give the topology again") from None
