"""The records of a PSS/E case, whose values go by the names that PSS/E gives them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gridpab.errors import InputError

QUOTES = ("'", '"')
_LARGEST = 1e15


@dataclass(slots=True)
class Record:
    """A value is judged only when it is asked for, so a fault in an unused one does no harm.

    Texts keep their quotes in `values`. `parts` holds the further lines of a record, by kind.
    """

    place: str
    columns: Mapping[str, int]
    values: Sequence[str]
    parts: dict[str, list["Record"]] = field(default_factory=dict)

    def fault(self, name: str, reason: str) -> InputError:
        return InputError.of(f"{self.place}, {name}" if name else self.place, reason)

    def written(self, name: str) -> str:
        at = self.columns.get(name, len(self.values))
        return self.values[at] if at < len(self.values) else ""

    def text(self, name: str, default: str = "") -> str:
        value = self.written(name)
        if value.startswith(QUOTES):
            if len(value) < 2 or value[-1] != value[0]:
                raise self.fault(name, "its quote is never closed")
            value = value[1:-1].replace(value[0] * 2, value[0])
        return value.strip() or default

    def loose(self, name: str, default: float = 0.0) -> float:
        """For what DC flows can do without: NaN in place of a fault."""
        value = self.written(name)
        try:
            return float(value.lower().replace("d", "e")) if value else default
        except ValueError:
            return math.nan

    def number(self, name: str, default: float | None = 0.0) -> float:
        """With a default of None, the value must be given."""
        value = self.loose(name, math.nan if default is None else default)
        if not abs(value) < _LARGEST:
            written = self.written(name)[:40]
            raise self.fault(name, f"must be a number, not {written}" if written else "is missing")
        return value

    def positive(self, name: str, default: float | None = None) -> float:
        if (value := self.number(name, default)) <= 0:
            raise self.fault(name, f"must be above 0, not {value:g}")
        return value

    def whole(self, name: str, default: int | None = 0) -> int:
        if not (value := self.number(name, default)) % 1 == 0:
            raise self.fault(name, f"must be a whole number, not {value:g}")
        return int(value)

    def code(self, name: str, default: int, choices: range = range(2)) -> int:
        if (value := self.whole(name, default)) not in choices:
            raise self.fault(name, f"must be {choices[0]} to {choices[-1]}, not {value}")
        return value

    def bus(self, name: str = "I", default: int | None = None) -> int:
        # A minus sign marks the metered end.
        return abs(self.whole(name, default))

    def rating(self, name: str) -> float:
        """0 for none. Exporters write "no limit" as any huge number."""
        if math.isnan(value := self.loose(name)):
            return self.number(name)
        return max(value, 0.0)


@dataclass
class PsseCase:
    base_mva: float
    sections: dict[str, list[Record]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, header: Record) -> "PsseCase":
        if header.code("IC", 0):
            raise header.fault("IC", "is 1, so the file holds changes to a case, not a whole one")
        return cls(header.positive("SBASE", 100.0))

    def records(self, section: str) -> list[Record]:
        return self.sections.get(section, [])
