"""Sound OpenFlow 1.3 messages of each kind that a switch sends, and seeded damage to them."""

import struct


def message(kind, body=b"", version=4):
    return struct.pack("!BBHI", version, kind, 8 + len(body), 7) + body


def _sized(layout, *values, rest=b""):
    """`None` among the values stands for the size of the whole."""
    size = struct.calcsize(layout) + len(rest)
    return struct.pack(layout, *(size if each is None else each for each in values)) + rest


def _multipart(kind, body):
    return message(19, struct.pack("!HH4x", kind, 0) + body)


_MATCH = _sized("!HHIIIH", 1, None, 0x80000004, 1, 0x80000A02, 0x0800) + bytes(6)
_ACTIONS = _sized("!HHIH6x", 0, None, 2, 0) + _sized("!HHIH6x", 25, None, 0x80000C02, 0x1001)
_NICIRA = _sized("!HHIHHB3x", 0xFFFF, None, 0x2320, 14, 1, 2)
_STEPS = _sized("!HH4x", 4, None, rest=_ACTIONS + _NICIRA) + _sized("!HHB3x", 1, None, 1)
_FLOW = _sized("!HBxIIHHHH4xQQQ", None, 0, 1, 2, 3, 0, 0, 0, 4, 5, 6, rest=_MATCH + _STEPS)
_PORT = struct.pack("!I12x16s32x", 1, b"p1")
_BUCKET = _sized("!HHII4x", None, 1, 1, 1, rest=_ACTIONS)
_PROPERTIES = _sized("!HH", 0, None, rest=_sized("!HH", 1, None)) + _sized("!HHI", 8, None, 4)
_QUEUE = _sized("!IIH6x", 1, 1, None, rest=_sized("!HH4xH6x", 1, None, 5))

HELLO = message(0, _sized("!HHI", 1, None, 1 << 4))
ENDLESS_HELLO = message(0, struct.pack("!HH", 1, 0))
FEATURES = message(6, struct.pack("!QIBB2xII", 99, 0, 1, 0, 0, 0))
PORT_LIST = _multipart(13, _PORT * 2)
PACKET_IN = message(10, struct.pack("!IHBBQ", 2**32 - 1, 60, 0, 0, 0) + _MATCH + bytes(62))
SOUND = [
    *(HELLO, FEATURES, PORT_LIST, PACKET_IN),
    message(1, struct.pack("!HH", 5, 1) + message(14, bytes(56))),
    message(2, b"echo"),
    message(3),
    message(4, struct.pack("!II", 0x2320, 1)),
    message(8, struct.pack("!HH", 0, 128)),
    message(11, bytes(40) + _MATCH),
    message(12, struct.pack("!B7x", 2) + _PORT),
    _multipart(0, bytes(1056)),
    _multipart(1, _FLOW * 2),
    _multipart(2, bytes(24)),
    _multipart(3, bytes(24) * 2),
    _multipart(4, bytes(112)),
    _multipart(5, bytes(40)),
    _multipart(6, _sized("!H38x", None, rest=bytes(16))),
    _multipart(7, _sized("!HBxI", None, 0, 1, rest=_BUCKET * 2)),
    _multipart(9, _sized("!IH34x", 1, None, rest=bytes(16))),
    _multipart(10, _sized("!HHI", None, 1, 1, rest=_sized("!HHII4x", 1, None, 1, 1))),
    _multipart(12, _sized("!H62x", None, rest=_PROPERTIES)),
    message(21),
    message(23, struct.pack("!I4x", 1) + _QUEUE),
    message(25, struct.pack("!I4xQ", 1, 0)),
    message(27, bytes(24)),
]


def with_each_word_zeroed():
    """Every length is one of these words, and a length of 0 is what makes a parser loop."""
    for sound in SOUND:
        for at in range(8, min(len(sound), 200), 2):
            if any(sound[at : at + 2]):
                yield sound[:at] + bytes(2) + sound[at + 2 :]


def damaged(rng):
    """Its header gives its true size, so that the damage is read and not waited on."""
    sound = rng.choice(SOUND)
    kind, body = sound[1], bytearray(sound[8:])
    for _ in range(rng.randint(1, 3)):
        at = rng.randint(0, len(body))
        match rng.randrange(5):
            case 0:
                del body[at:]
            case 1:
                body[at:at] = rng.randbytes(rng.randint(1, 16))
            case 2:
                kind = rng.randrange(32)
            case _:
                body[at & ~1 : (at & ~1) + 2] = rng.choice([0, 1, 4, 8, 255, 65535]).to_bytes(
                    2, "big"
                )
    return message(kind, bytes(body))
