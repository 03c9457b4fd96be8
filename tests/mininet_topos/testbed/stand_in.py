"""Takes the place of `ryu-manager`: it greets switches, and serves what it knows as its status."""

import argparse
import json
import os
import socket
import struct
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Event, Thread

HELLO, ECHO_REQUEST, ECHO_REPLY, FEATURES_REQUEST, FEATURES_REPLY = 0, 2, 3, 5, 6
HEADER = struct.Struct("!BBHI")

connected = []
greeted = []


def serve_switch(connection):
    connection.sendall(HEADER.pack(4, HELLO, 8, 0) + HEADER.pack(4, FEATURES_REQUEST, 8, 0))
    stream, dpid = connection.makefile("rb"), None
    try:
        while header := stream.read(8):
            _, kind, length, xid = HEADER.unpack(header)
            body = stream.read(length - 8)
            if kind == ECHO_REQUEST:
                connection.sendall(HEADER.pack(4, ECHO_REPLY, length, xid) + body)
            elif kind == FEATURES_REPLY:
                dpid = int.from_bytes(body[:8], "big")
                greeted.append(dpid)
                connected.append(dpid)
    finally:
        connected.remove(dpid)


class Rest(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path == "/stream":
            self.answer(200, "first")
            Event().wait(60)
        settings = {key: value for key, value in os.environ.items() if "RINGDIAG_" in key}
        status = {"ready": True, "domain": sorted(connected), "greeted": sorted(greeted)}
        self.answer(200, status | {"settings": settings})

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.answer(200 if self.headers["Authorization"] == "Bearer key" else 401, body)

    def answer(self, status, body):
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(body).encode() + b"\n")


def main():
    parser = argparse.ArgumentParser()
    for flag in ("--ofp-listen-host", "--ofp-tcp-listen-port", "--wsapi-host", "--wsapi-port"):
        parser.add_argument(flag)
    flags = parser.parse_args()
    rest = ThreadingHTTPServer((flags.wsapi_host, int(flags.wsapi_port)), Rest)
    Thread(target=rest.serve_forever).start()
    listener = socket.create_server((flags.ofp_listen_host, int(flags.ofp_tcp_listen_port)))
    while True:
        Thread(target=serve_switch, args=(listener.accept()[0],)).start()


if __name__ == "__main__":
    main()
