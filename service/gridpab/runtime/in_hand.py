"""Which inputs were being worked on when the process died, so that none can kill it for ever.

The file is mapped into memory, so noting an input costs nothing and outlives the process.
"""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FILE_NAME = "in-hand"
DEATHS_ALLOWED = 2
STEPPING, READYING, PREPARING = _HANDS = range(3)
_MARK_BYTES = 16
_MOST_STRIKES = 32
_NONE = bytes(_MARK_BYTES)
_STRIKES_AT = len(_HANDS) * _MARK_BYTES
_SIZE = _STRIKES_AT + _MOST_STRIKES * _MARK_BYTES


class InHand:
    """Each hand holds the mark of one input. A mark that is found at the start gets a strike."""

    def __init__(self, directory: Path) -> None:
        path = directory / FILE_NAME
        if not path.exists() or path.stat().st_size != _SIZE:
            path.write_bytes(bytes(_SIZE))
        with path.open("r+b") as file:
            self._map = mmap.mmap(file.fileno(), _SIZE)
        marks = [self._map[at : at + _MARK_BYTES] for at in range(0, _SIZE, _MARK_BYTES)]
        found = [*marks[len(_HANDS) :], *set(marks[: len(_HANDS)])]
        self._strikes = [mark for mark in found if mark != _NONE][-_MOST_STRIKES:]
        self._write_strikes()
        self._map[:_STRIKES_AT] = bytes(_STRIKES_AT)

    def strikes(self, mark: bytes) -> int:
        return self._strikes.count(mark)

    @contextmanager
    def holding(self, hand: int, mark: bytes) -> Iterator[None]:
        """An error that escapes ends the service, so it leaves the mark in place."""
        self.put(hand, mark)
        yield
        self.put(hand, _NONE)

    def put(self, hand: int, mark: bytes = _NONE) -> None:
        self._map[hand * _MARK_BYTES : (hand + 1) * _MARK_BYTES] = mark

    def forgive(self, mark: bytes) -> None:
        if mark in self._strikes:
            self._strikes = [each for each in self._strikes if each != mark]
            self._write_strikes()

    def close(self) -> None:
        """Work that was stopped in good order is not to blame."""
        self.put(READYING)
        self.put(PREPARING)
        self._map.close()

    def _write_strikes(self) -> None:
        self._map[_STRIKES_AT:] = b"".join(self._strikes).ljust(_SIZE - _STRIKES_AT, b"\0")
