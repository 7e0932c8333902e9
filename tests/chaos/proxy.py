"""A TCP proxy on loopback that can cut, stall or half-close the way to one node."""

import select
import socket
import threading
from contextlib import suppress


class Proxy:
    def __init__(self, port):
        self.stalled = set()
        """The directions, "in" and "out", in which nothing moves."""
        self.carried = 0
        self.cuts = 0
        """How many connections are yet to be cut halfway through what they carry next."""
        self._target = port
        self._listening = socket.create_server(("127.0.0.1", 0))
        self.port = self._listening.getsockname()[1]
        self._ways = {}
        self._open = True
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self):
        self._open = False
        self._thread.join()
        for each in (self._listening, *self._ways):
            each.close()

    def _run(self):
        while self._open:
            moving = [each for each, (_, direction) in self._ways.items() if direction not in self.stalled]
            for each in select.select([self._listening, *moving], [], [], 0.05)[0]:
                if each is self._listening:
                    self._accept()
                elif each in self._ways:
                    self._carry(each, self._ways[each][0])

    def _accept(self):
        caller = self._listening.accept()[0]
        try:
            node = socket.create_connection(("127.0.0.1", self._target), 5)
        except OSError:
            caller.close()
            return
        for each in (caller, node):
            each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._ways |= {caller: (node, "in"), node: (caller, "out")}

    def _carry(self, source, sink):
        with suppress(OSError):
            data = source.recv(1 << 16)
            self.carried += len(data)
            if data and not self.cuts:
                return sink.sendall(data)
            self.cuts -= bool(data)
            sink.sendall(data[: len(data) // 2])
        for each in (source, sink):
            del self._ways[each]
            each.close()
        return None
