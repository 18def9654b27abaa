"""X253 with Python's standard library. Run it as: python3 x253.py [HOST:PORT [KEYSPACE]]"""

import socket
import struct
import sys

PUT, GET, DELETE, USE, ERROR = 0x01, 0x02, 0x04, 0x05, 0x82
ABSENT = 0xFFFFFFFF


class WeftError(Exception):
    """An Error frame. Its message says whether a write may have been applied."""


def batch(count, fields):
    """A 2-byte count of keys, and then each field after its 4-byte length."""
    return struct.pack(">H", count) + b"".join(struct.pack(">I", len(f)) + f for f in fields)


class Weft:
    """One request at a time, to any node. Keys and values are bytes."""

    def __init__(self, connection):
        self._connection = connection
        self._replies = connection.makefile("rb")

    def use(self, keyspace):
        name = keyspace.encode()
        self._call(USE, struct.pack(">H", len(name)) + name)

    def put(self, pairs):
        self._call(PUT, batch(len(pairs), [field for pair in pairs.items() for field in pair]))

    def delete(self, *keys):
        self._call(DELETE, batch(len(keys), keys))

    def get(self, *keys):
        """The values in order, with None for an absent key."""
        self._call(GET, batch(len(keys), keys))
        values = []
        for _ in range(self._number(2)):
            length = self._number(4)
            values.append(None if length == ABSENT else self._read(length))
        return values

    def _call(self, opcode, body):
        """Sends a frame, and reads the reply as far as its body."""
        self._connection.sendall(struct.pack(">BH", opcode, 0) + body)
        reply, _request_id = struct.unpack(">BH", self._read(3))
        if reply == ERROR:
            code = self._number(2)
            raise WeftError(code, self._read(self._number(2)).decode())

    def _number(self, size):
        return int.from_bytes(self._read(size), "big")

    def _read(self, size):
        data = self._replies.read(size)
        if len(data) < size:
            raise ConnectionError("the node closed the connection")
        return data


def main(server="127.0.0.1:1600", keyspace="default"):
    host, port = server.rsplit(":", 1)
    with socket.create_connection((host, int(port)), timeout=30) as connection:
        weft = Weft(connection)
        weft.use(keyspace)
        weft.put({b"example:warp": b"lengthwise", b"example:weft": b"crosswise"})
        weft.delete(b"example:warp")
        print(weft.get(b"example:warp", b"example:weft"))


if __name__ == "__main__":
    main(*sys.argv[1:])
