"""Files, processes and a scripted HTTP server for the tests of the command."""

import json
import os
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple

EXAMPLES = Path(__file__).parents[2] / "examples"
PAPER = EXAMPLES / "paper.json"
CAMPUS = EXAMPLES / "campus.yaml"
HEALTHY = {"status": "healthy", "probes": 2, "rounds": 1, "elapsed_ms": 3.0}


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def lines(self):
        """The output with one space between columns."""
        return [" ".join(line.split()) for line in self.out.splitlines()]


def link(src, src_port, dst, dst_port, **more):
    return {"src": {"dpid": src, "port": src_port}, "dst": {"dpid": dst, "port": dst_port}, **more}


def write_topology(folder, topology):
    path = folder / "topology.json"
    path.write_text(json.dumps(topology.to_json()))
    return path


@contextmanager
def process(*words, variables=None, **streams):
    """The installed command in a process of its own."""
    command = [Path(sys.executable).with_name("ringdiag"), *map(str, words)]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
    with subprocess.Popen(command, env=os.environ | (variables or {}), **streams) as child:
        deadline = threading.Timer(60, child.kill)
        deadline.start()
        try:
            yield child
        finally:
            deadline.cancel()
            child.kill()


def http(status, body=b"", content_type="application/json", header=""):
    data = body if isinstance(body, bytes) else json.dumps(body).encode()
    return f"HTTP/1.0 {status} X\r\nContent-Type: {content_type}\r\n{header}\r\n".encode() + data


class Request(NamedTuple):
    line: str
    headers: dict
    body: object


class Server(ThreadingHTTPServer):
    """`answers["GET /path"]` is JSON, raw bytes, a function that gives one, or a list in turn."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.answers = {}
        self.requests = []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        line = f"{self.command} {self.path}"
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        headers = {name.lower(): value for name, value in self.headers.items()}
        self.server.requests.append(Request(line, headers, json.loads(body or "null")))
        answer = self.server.answers.get(line, http(404, {"error": "no such route"}))
        if isinstance(answer, list):
            answer = answer.pop(0) if answer else http(401, {"error": "the script has run out"})
        answer = answer() if callable(answer) else answer
        self.wfile.write(answer if isinstance(answer, bytes) else http(200, answer))

    do_POST = do_PUT = do_DELETE = do_GET
