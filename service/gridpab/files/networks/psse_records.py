"""Skims a PSS/E RAW file for what pypowsybl misreads or does not pass on."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from gridpab.errors import InputError

_SECTIONS_33 = (
    *("bus", "load", "fixed shunt", "generator", "branch", "transformer", "area"),
    *("two-terminal DC", "VSC DC", "impedance correction", "multi-terminal DC"),
    *("multi-section line", "zone", "inter-area transfer", "owner", "FACTS device"),
    *("switched shunt", "GNE device", "induction machine"),
)
_SECTIONS_35 = ("system", *_SECTIONS_33[:5], "switching device", *_SECTIONS_33[5:], "substation")
_SECTIONS = {32: _SECTIONS_33, 33: _SECTIONS_33, 35: _SECTIONS_35}
_FIELD = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^\s,/]*))\s*,?""")
_SECTION_END = re.compile(r"\s*0\s*(/.*)?")
_METERED_END = re.compile(r"^(\s*\d+[\s,]+)-(?=\d)")


@dataclass(frozen=True)
class Record:
    fields: list[str]

    def text(self, position: int, default: str = "") -> str:
        return (self.fields[position] if position < len(self.fields) else "") or default

    def number(self, position: int, default: float = 0.0) -> float:
        return float(self.text(position) or default)

    def bus(self, position: int) -> int:
        # A minus sign marks the metered end.
        return abs(int(self.number(position)))


class RawFile:
    """`text` is the file for pypowsybl, and `bus_branch_text` the same without substations."""

    def __init__(self, text: str) -> None:
        lines = [line for line in re.split(r"\r\n|\r|\n", text) if not line.startswith("@!")]
        header = _record(lines[0])
        try:
            self.base_mva, self.version = header.number(1, 100.0), int(header.number(2))
        except ValueError:
            raise InputError.of("line 1", "is not the header of a PSS/E RAW file") from None
        if self.version not in _SECTIONS:
            raise InputError.of(
                "line 1",
                f"the RAW version is {self.version or 'not given'}, and pypowsybl reads 32, 33 "
                "and 35; save the case from PSS/E in one of these",
            )
        names = dict(enumerate(_SECTIONS[self.version]))
        self._sections: list[list[str]] = [[]]
        substations_start = None
        for at, line in enumerate(lines[3:], start=3):
            section = names.get(len(self._sections) - 1)
            if line.strip() == "Q":
                break
            if _SECTION_END.fullmatch(line):
                self._sections.append([])
            elif line.strip():
                self._sections[-1].append(line)
                if section == "branch":
                    # pypowsybl takes the signed number for an unknown bus, and drops the branch.
                    lines[at] = _METERED_END.sub(r"\1", line)
                elif section == "substation":
                    substations_start = substations_start or at
        else:
            # Without the closing Q, only a file that reaches the area data has all its branches.
            if len(self._sections) <= _SECTIONS[self.version].index("area"):
                raise InputError.of("", "ends before its transformer data do; is it cut short?")
        self.text = self.bus_branch_text = "\n".join(lines)
        if substations_start:
            self.bus_branch_text = "\n".join([*lines[:substations_start], "0", "Q"])

    def records(self, section: str) -> list[Record]:
        by_name = dict(zip(_SECTIONS[self.version], self._sections, strict=False))
        return [_record(line) for line in by_name.get(section, [])]

    def third_ratings_mw(self) -> Iterator[tuple[str, int, float]]:
        """The id of each branch, its winding counted from 1, and RATEC (RATE3)."""
        for line in self.records("branch"):
            id = f"L-{line.bus(0)}-{line.bus(1)}-{line.text(2, '1')}"
            yield id, 1, line.number(9 if self.version == 35 else 8)
        records = iter(self.records("transformer"))
        for first in records:
            buses = [str(first.bus(position)) for position in range(3) if first.bus(position)]
            _impedances, *windings = (next(records) for _ in range(len(buses) + 1))
            for number, winding in enumerate(windings, start=1):
                yield f"T-{'-'.join(buses)}-{first.text(3, '1')}", number, winding.number(5)

    def element_ids(self) -> Iterator[str]:
        """Those of all branches, transformers, loads, fixed shunts and machines."""
        yield from (id for id, winding, _ in self.third_ratings_mw() if winding == 1)
        for section, letter in (("load", "L"), ("fixed shunt", "SH"), ("generator", "G")):
            for record in self.records(section):
                yield f"B{record.bus(0)}-{letter}{record.text(1, '1')}"


def _record(line: str) -> Record:
    fields: list[str] = []
    position = 0
    while (found := _FIELD.match(line, position)) and found.end() > position:
        fields.append((found[1] or found[2] or found[3] or "").strip())
        position = found.end()
    return Record(fields)
