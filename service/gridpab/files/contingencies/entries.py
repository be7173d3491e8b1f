"""What the readers of all formats make of a list, before it meets a base point."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from gridpab.errors import InputError
from gridpab.messages.base_point import MOST_CONTINGENCIES, Interface

TOO_MANY = f"gives more than the limit of {MOST_CONTINGENCIES:,} contingencies"


class UnusableError(Exception):
    """A part of a list cannot be used. The text says why; the rest of the list is still read."""


@dataclass
class Entry:
    """One contingency. It is left out whole if it has any `flaws`, which begin with their line.

    `branches` and `monitored` are the network's ids. `units` and `links` are looked up later,
    since a base point may have some that the network does not.
    """

    id: str
    file: str
    line: int
    branches: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    links: list[str] = field(default_factory=list)
    monitored: list[str] = field(default_factory=list)
    flaws: list[str] = field(default_factory=list)

    def flaw(self, line: int, reason: str) -> None:
        self.flaws.append(f"{self.file} line {line}: {reason}")

    @contextmanager
    def part(self, line: int) -> Iterator[None]:
        try:
            yield
        except UnusableError as error:
            self.flaw(line, str(error))


@dataclass
class Findings:
    """All that the files read so far have given. `file` is the one that is being read.

    `monitored` is None until a file speaks of it. With `monitors_all`, a part of such a file could
    not be used, and a branch that it meant must not go without its limit.
    """

    file: str = ""
    entries: list[Entry] = field(default_factory=list)
    interfaces: list[Interface] = field(default_factory=list)
    monitored: set[str] | None = None
    monitors_all: bool = False
    notes: list[str] = field(default_factory=list)

    def add(self, id: str, line: int) -> Entry:
        if len(self.entries) >= MOST_CONTINGENCIES:
            raise InputError.of(f"line {line}", TOO_MANY)
        self.entries.append(Entry(id, self.file, line))
        return self.entries[-1]

    def leave_out(self, id: str, line: int, reason: str) -> None:
        self.add(id, line).flaw(line, reason)

    def note(self, line: int, text: str) -> None:
        self.notes.append(f"{self.file} line {line}: {text}")
