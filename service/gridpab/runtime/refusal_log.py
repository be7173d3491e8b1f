"""Why the latest inputs were refused, since the broker's dead letters cannot carry a reason."""

from collections.abc import Mapping

from pydantic import BaseModel

from gridpab.messages.rejection import Rejection, RejectionFault
from gridpab.phrases import shortened

ROUTE = "/refusals.json"
MOST_REFUSALS = 1000
_MOST_FAULTS = 10
_LONGEST_TEXT = 300
_PREFIX = "refusal/"


class RefusedInput(BaseModel):
    """Part of the store's format. `mark` is the digest of the routing key, message id and body."""

    mark: str
    routing_key: str
    message_id: str | None
    faults: list[RejectionFault]


class RefusalList(BaseModel):
    """Oldest first."""

    refusals: list[RefusedInput]


class RefusalLog:
    """`writes` go into the next commit."""

    def __init__(self, records: Mapping[str, bytes | None]) -> None:
        own = {key: body for key, body in records.items() if body and key.startswith(_PREFIX)}
        self._entries = dict(sorted((int(key.removeprefix(_PREFIX)), own[key]) for key in own))
        self.writes: dict[str, bytes | None] = {}

    def add(self, mark: bytes, rejection: Rejection) -> None:
        faults = [
            RejectionFault(field=each.field[:_LONGEST_TEXT], reason=each.reason[:_LONGEST_TEXT])
            for each in rejection.faults
        ]
        entry = RefusedInput(
            mark=mark.hex(),
            routing_key=rejection.routing_key,
            message_id=rejection.message_id,
            faults=shortened(
                faults, _MOST_FAULTS, lambda more: RejectionFault(field="", reason=more)
            ),
        )
        number = next(reversed(self._entries), 0) + 1
        self._entries[number] = self.writes[f"{_PREFIX}{number}"] = entry.model_dump_json().encode()
        if self._entries.pop(number - MOST_REFUSALS, None):
            self.writes[f"{_PREFIX}{number - MOST_REFUSALS}"] = None

    def as_json(self) -> bytes:
        """A RefusalList. Any thread may ask."""
        return b'{"refusals":[%s]}' % b",".join(self._entries.copy().values())
