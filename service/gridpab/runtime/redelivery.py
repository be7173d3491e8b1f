"""Tells which redelivered inputs were stored before the acknowledgement was lost.

Applying them again is not harmless: a row followed by its correction would raise and clear its
alert twice. Inputs need no id, so they are known by content. Since acknowledgements go in the
order of the log, what was stored but comes back is always its end; an input that merely equals an
earlier one is not.
"""

from collections import Counter, deque

from gridpab.area.records import digest_of
from gridpab.runtime.transport import Delivery

LOG_LENGTH = 1024
_ACCEPTED, _REFUSED = b"+", b"-"


class ReceivedLog:
    def __init__(self, saved: dict[int, bytes | None]) -> None:
        self._entries = deque((key, entry) for key, entry in sorted(saved.items()) if entry)
        self._counts = Counter(entry[1:] for _, entry in self._entries)
        self._next = max(saved, default=0) + 1
        self.writes: dict[int, bytes | None] = {}

    def __contains__(self, mark: bytes) -> bool:
        return mark in self._counts

    def stored(self, suspects: list[bytes]) -> list[bool | None]:
        """For each of these marks, whether it was accepted; None if it was not stored."""
        places: dict[bytes, deque[int]] = {}
        for at, mark in enumerate(suspects):
            places.setdefault(mark, deque()).append(at)
        found: list[bool | None] = [None] * len(suspects)
        for _, entry in reversed(self._entries):
            if not places.get(entry[1:]):
                break
            found[places[entry[1:]].popleft()] = entry[:1] == _ACCEPTED
        return found

    def add(self, mark: bytes, accepted: bool) -> None:
        entry = self.writes[self._next] = (_ACCEPTED if accepted else _REFUSED) + mark
        self._entries.append((self._next, entry))
        self._counts[mark] += 1
        self._next += 1
        if len(self._entries) > LOG_LENGTH:
            key, old = self._entries.popleft()
            self.writes[key] = None
            self._counts[old[1:]] -= 1
            if not self._counts[old[1:]]:
                del self._counts[old[1:]]


def mark_of(delivery: Delivery) -> bytes:
    return bytes.fromhex(digest_of(delivery.routing_key, delivery.message_id, delivery.body))
