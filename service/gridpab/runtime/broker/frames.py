"""Cuts a message that is too large or unreadable down to size, while its frames stream in.

pika would hold the whole of it, or drop the connection. The broker then delivers it again, for
ever. So such a message reaches pika with only the start of its body, and a note of its flaw.
"""

import struct
import uuid

from pika import frame, spec

from gridpab.messages import codec

# Enough to read which interval or time the input was about.
KEPT_BYTES = 64 * 2**10
LARGEST_PROPERTIES_BYTES = 2**20
_FRAME_START = struct.Struct(">BHI")
_CONTENT_START = struct.Struct(">HHQ")
_FRAME_OVERHEAD = _FRAME_START.size + 1
# A name that no sender can know.
_FLAW_HEADER = uuid.uuid4().hex


def flaw_of(stamped: spec.BasicProperties) -> str | None:
    """Why only the start of this message's body was kept; None if it is whole."""
    return (stamped.headers or {}).get(_FLAW_HEADER)


class FrameTrimmer:
    """Holds at most one frame."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._to_skip = 0
        # By channel, for a body that is being cut: how much more of it is to be kept.
        self._to_keep: dict[int, int] = {}

    def trim(self, data: bytes) -> bytes:
        """Takes any piece of the stream, and returns whole frames."""
        buffer, at, passed = self._buffer, 0, []
        buffer += data
        while True:
            skipped = min(self._to_skip, len(buffer) - at)
            at, self._to_skip = at + skipped, self._to_skip - skipped
            if len(buffer) - at < _FRAME_START.size:
                break
            kind, channel, size = _FRAME_START.unpack_from(buffer, at)
            is_huge = kind == spec.FRAME_HEADER and size > LARGEST_PROPERTIES_BYTES
            end = at + _FRAME_OVERHEAD + (_CONTENT_START.size if is_huge else size)
            if end > len(buffer):
                break
            passed.append(self._in_place_of(bytes(buffer[at:end]), kind, channel, size))
            self._to_skip = _FRAME_OVERHEAD + size
        del buffer[:at]
        return b"".join(passed)

    def _in_place_of(self, given: bytes, kind: int, channel: int, size: int) -> bytes:
        if kind == spec.FRAME_HEADER:
            return self._content_header(given, channel, size)
        if kind != spec.FRAME_BODY or channel not in self._to_keep:
            return given
        kept = given[_FRAME_START.size : _FRAME_START.size + min(size, self._to_keep[channel])]
        self._to_keep[channel] -= len(kept)
        return frame.Body(channel, kept).marshal() if kept else b""

    def _content_header(self, given: bytes, channel: int, size: int) -> bytes:
        self._to_keep.pop(channel, None)
        body_size = _CONTENT_START.unpack_from(given, _FRAME_START.size)[2]
        found = spec.BasicProperties()
        try:
            found.decode(given[_FRAME_START.size + _CONTENT_START.size : -1])
            is_readable = size <= LARGEST_PROPERTIES_BYTES
        except Exception:
            is_readable = False
        if not is_readable:
            flaw = f"the AMQP properties ({size} bytes) are too large, too deep or malformed"
        elif body_size > codec.LARGEST_BODY_BYTES:
            flaw = f"the body has {body_size} bytes; the limit is {codec.LARGEST_BODY_BYTES}"
        else:
            return given
        stamped = found if is_readable else spec.BasicProperties(content_type=found.content_type)
        # The broker notes in x-death when it moved a message to the dead letters.
        deaths = {k: v for k, v in (stamped.headers or {}).items() if k == "x-death"}
        stamped.headers = deaths | {_FLAW_HEADER: flaw}
        self._to_keep[channel] = min(body_size, KEPT_BYTES)
        try:
            return frame.Header(channel, self._to_keep[channel], stamped).marshal()
        except Exception:
            # pika cannot write every value that it can read.
            plain = spec.BasicProperties(headers={_FLAW_HEADER: flaw})
            return frame.Header(channel, self._to_keep[channel], plain).marshal()
