"""Carry connections from a listening socket outside a bed to the same port inside it.

The script runs inside the bed, with the listening socket as its standard input.
"""

import socket
from contextlib import suppress
from threading import Thread


def pump(source: socket.socket, sink: socket.socket) -> None:
    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    with suppress(OSError):
        while data := source.recv(65536):
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_WR)


def carry(client: socket.socket) -> None:
    with client, suppress(OSError), socket.create_connection(client.getsockname()) as server:
        requests = Thread(target=pump, args=(client, server))
        requests.start()
        pump(server, client)
        requests.join()


def main() -> None:
    listener = socket.socket(fileno=0)
    while True:
        Thread(target=carry, args=(listener.accept()[0],)).start()


if __name__ == "__main__":
    main()
