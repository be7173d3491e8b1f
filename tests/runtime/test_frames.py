"""What pika is given in place of a message that it could not take."""

import random
import struct
import tracemalloc

import pika
import pytest
from pika import frame

from gridpab.runtime.broker.frames import KEPT_BYTES, FrameTrimmer, flaw_of

PIECE = bytes(range(256)) * 400


def header(body_size, properties):
    payload = struct.pack(">HHQ", 60, 0, body_size) + properties
    return struct.pack(">BHI", 2, 1, len(payload)) + payload + b"\xce"


def message(pieces, properties=None):
    named = b"".join(pika.BasicProperties(message_id="m").encode())
    yield frame.Method(1, pika.spec.Basic.Deliver("tag", 1, False, "x", "key")).marshal()
    yield header(pieces * len(PIECE), properties or named)
    for _ in range(pieces):
        yield frame.Body(1, PIECE).marshal()
        yield frame.Heartbeat().marshal()


def messages_in(data):
    assembler, found, at = pika.channel.ContentFrameAssembler(), [], 0
    while at < len(data):
        size, each = frame.decode_frame(data, at)
        at += size
        if each.channel_number and (whole := assembler.process(each)):
            found.append((whole[1].properties, whole[2]))
    return found


def trimmed(data):
    """In pieces that end anywhere."""
    trimmer, chance, passed, at = FrameTrimmer(), random.Random(0), [], 0
    while at < len(data):
        size = chance.choice((1, 3, 7, 11, 5000, 65_536))
        passed.append(trimmer.trim(data[at : at + size]))
        at += size
    return b"".join(passed)


def test_ordinary_messages_pass_byte_for_byte():
    data = b"".join([*message(0), *message(3), *message(1)])
    assert trimmed(data) == data


def test_the_largest_body_that_a_broker_can_hold_needs_under_a_megabyte():
    trimmer, pieces = FrameTrimmer(), 512 * 2**20 // len(PIECE)
    tracemalloc.start()
    try:
        passed = bytearray()
        for each in message(pieces):
            passed += trimmer.trim(each)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 2**20
    (cut, start), (after, whole) = messages_in(passed + trimmer.trim(b"".join(message(2))))
    assert (cut.message_id, start) == ("m", PIECE[:KEPT_BYTES])
    assert flaw_of(cut) == f"the body has {pieces * len(PIECE)} bytes; the limit is 16777216"
    assert (flaw_of(after), whole) == (None, 2 * PIECE)


@pytest.mark.parametrize(
    "properties",
    [
        b"".join(pika.BasicProperties(headers={"long": "x" * 2**21}).encode()),
        b"\x20\x00" + b"\x00\x00\x00\x03\x01a?",
        b"\x00\x01",
    ],
    ids=["huge", "of an unknown type", "with flags that never end"],
)
def test_unreadable_properties_are_a_flaw_and_the_next_message_is_whole(properties):
    data = b"".join([*message(1, properties), *message(1)])
    (cut, start), (after, whole) = messages_in(trimmed(data))
    assert "AMQP properties" in flaw_of(cut)
    assert (start, flaw_of(after), whole) == (PIECE[:KEPT_BYTES], None, PIECE)
