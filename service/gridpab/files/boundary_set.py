"""Reads a boundary set that was saved to a file."""

from pathlib import Path

from gridpab.files.source import reading, unicode_text
from gridpab.messages import codec
from gridpab.messages.boundaries import BoundarySet
from gridpab.messages.validation import validate

# The first byte of a MessagePack map.
_MAPS = bytes([*range(0x80, 0x90), 0xDE, 0xDF])


def read_boundary_set(path: Path) -> BoundarySet:
    """From the JSON of `compute`, one line of `watch --json`, or a message's MessagePack body."""
    with reading(path):
        body = path.read_bytes()
        if body and body[0] in _MAPS:
            return codec.decode(BoundarySet, body)
        text = unicode_text(body)
        fields = codec.unpack(body if text is None else text.encode(), codec.JSON)
        return validate(BoundarySet, fields.get("body", fields))
