"""Puts a question to a peer, over HTTP."""

from __future__ import annotations

import http.client
import os
from urllib.parse import urlsplit

from diag_core.control.messages import AskPeer, PeerAnswer

PATH = "/diag/peer"
SIGNATURE = "X-Ringdiag-Signature"
_MAX_BYTES = 64 * 2**20


def ask_peer(job: AskPeer) -> PeerAnswer:
    """It has no timeout of its own: the core cancels it, whichever address it has got to."""
    parts = urlsplit(job.url)
    kind = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
    connection = kind(parts.netloc)
    try:
        headers = {"Content-Type": "application/json", SIGNATURE: job.signature}
        connection.request("POST", parts.path + PATH, job.body, headers)
        response = connection.getresponse()
        body = response.read(_MAX_BYTES)
    except http.client.HTTPException as error:
        raise OSError(str(error)) from None
    except ConnectionError as error:  # eventlet gives only the code's name, such as ECONNREFUSED
        raise OSError(
            error.errno, os.strerror(error.errno) if error.errno else str(error)
        ) from None
    finally:
        connection.close()
    return PeerAnswer(response.status, body, response.getheader(SIGNATURE, ""))
