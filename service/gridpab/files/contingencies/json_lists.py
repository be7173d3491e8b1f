"""Reads powsybl's contingency lists in JSON, and lists in the form that a base point has."""

import json
import re
from collections.abc import Iterator
from typing import Any

from gridpab.errors import InputError
from gridpab.files.base_point import parse_json
from gridpab.files.contingencies.elements import Elements
from gridpab.files.contingencies.entries import Entry, Findings, UnusableError
from gridpab.messages.base_point import Contingency
from gridpab.messages.validation import validate

_KINDS = {
    **dict.fromkeys(("BRANCH", "LINE", "TIE_LINE", "SWITCH"), "branch"),
    **dict.fromkeys(("TWO_WINDINGS_TRANSFORMER", "THREE_WINDINGS_TRANSFORMER"), "branch"),
    **{"GENERATOR": "unit", "BATTERY": "unit", "HVDC_LINE": "link", "BUS": "bus"},
}
_BRACE_OR_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"|[{}\n]')
# The ids that powsybl gives to the elements of RAW files and MATPOWER cases.
_PADDED = re.compile(r"([LT](?:-[0-9]+){2,3}-|B[0-9]+-G)(.{0,2})")
_BY_ENDS = re.compile(r"(LINE|TWT)-([0-9]{1,15})-([0-9]{1,15})(?:#([0-9]{1,3}))?")
_BY_BUS = re.compile(r"GEN-([0-9]{1,15})")
_BUS = re.compile(r"(?:B|BUS-)([0-9]{1,15})")
_DEEPEST_LIST = 20


class JsonReader:
    def __init__(self, elements: Elements, findings: Findings) -> None:
        self._elements, self._findings = elements, findings
        self._lines: dict[int, int] = {}

    def read(self, text: str) -> None:
        _, repeated = parse_json(text)
        if repeated:
            raise InputError(repeated)
        lines = _lines_of_objects(text)

        def located(fields: dict[str, Any]) -> dict[str, Any]:
            self._lines[id(fields)] = next(lines)
            return fields

        self._list(json.loads(text, object_hook=located), 1, 0)

    def _list(self, item: Any, line: int, depth: int) -> None:
        line, findings = self._lines.get(id(item), line), self._findings
        if depth > _DEEPEST_LIST:
            raise InputError.of(f"line {line}", "nests its lists too deeply")
        match item:
            case {"contingencies": list(items)} | {"contingencyLists": list(items)} | list(items):
                for each in items:
                    self._list(each, line, depth + 1)
            case {"identifiers": list(items)}:
                for each in items:
                    self._identified(each, self._lines.get(id(each), line))
            case {"id": str(name), "elements": list(parts)}:
                entry = findings.add(name, line)
                for part in parts:
                    with entry.part(self._lines.get(id(part), line)):
                        self._element(part, entry)
            case {"id": str(name)}:
                with (entry := findings.add(name, line)).part(line):
                    self._own(item, entry)
            case {"type": str(kind)} if kind.endswith("Criterion"):
                reason = "a list by criteria is not followed; have powsybl write it out in full"
                findings.leave_out(str(item.get("name") or kind), line, reason)
            case _:
                findings.leave_out("", line, "this is not a contingency or a list of them")

    def _own(self, item: dict[str, Any], entry: Entry) -> None:
        try:
            given = validate(Contingency, item)
        except InputError as error:
            raise UnusableError(str(error.faults[0])) from None
        find = self._elements.branches
        entry.units, entry.links = given.units, given.links
        entry.branches = [id for name in given.branches for id in find(name)]
        entry.monitored = [id for name in given.monitored or [] for id in find(name)]

    def _element(self, part: Any, entry: Entry) -> None:
        match part:
            case {"id": str(name), "type": str(kind)} if kind in _KINDS:
                self._add(_KINDS[kind], name, entry)
            case {"id": str(name), "type": str(kind)}:
                raise UnusableError(f"the loss of {kind[:40]} {name[:80]!r} is not modelled")
            case _:
                raise UnusableError("an element needs an id and a type")

    def _identified(self, item: Any, line: int) -> None:
        fields = item if isinstance(item, dict) else {}
        parts = fields.get("identifierList") if fields.get("type") == "LIST" else [item]
        name = fields.get("contingencyId") or fields.get("identifier") or ""
        entry, grid = self._findings.add(str(name), line), self._elements.grid
        for part in parts if isinstance(parts, list) else []:
            with entry.part(self._lines.get(id(part), line)):
                match part:
                    case {"type": "ID_BASED", "identifier": str(name)}:
                        is_unit = grid.generators.get(self._own_id(name)) is not None
                        is_link = grid.dc_lines.index.get(name) is not None
                        kind = "unit" if is_unit or _BY_BUS.fullmatch(name) else "branch"
                        self._add("link" if is_link else kind, name, entry)
                    case _:
                        raise UnusableError("only identifiers by id are followed")

    def _add(self, kind: str, name: str, entry: Entry) -> None:
        elements, grid, name = self._elements, self._elements.grid, self._own_id(name)
        if kind == "link":
            entry.links.append(name)
        elif kind == "bus":
            numbered = grid.buses.get(name) is None and _BUS.fullmatch(name)
            entry.branches += elements.around(elements.bus(int(numbered[1]) if numbered else name))
        elif kind == "unit":
            if grid.generators.get(name) is None and (at := _BY_BUS.fullmatch(name)):
                name = elements.machine(elements.bus(int(at[1])), "1")
            entry.units.append(name)
        elif grid.branches.get(name) is None and (ends := _BY_ENDS.fullmatch(name)):
            entry.branches.append(self._by_ends(ends))
        else:
            entry.branches += elements.branches(name)

    def _by_ends(self, name: re.Match[str]) -> str:
        """powsybl counts a case's lines and transformers apart, and ends the second in #0."""
        elements, grid = self._elements, self._elements.grid
        start, end = elements.bus(int(name[2])), elements.bus(int(name[3]))
        rows = ((grid.from_bus == start) & (grid.to_bus == end)).nonzero()[0].tolist()
        found = [elements.network.branches[int(row)] for row in rows]
        lines = [each for each in found if each.tap == 1 and not each.shift_deg]
        same = (
            lines if name[1] == "LINE" else [each for each in found if each not in lines] or found
        )
        if (at := int(name[4] or -1) + 1) >= len(same):
            raise UnusableError(f"unknown branch {name[0]!r}")
        return same[at].id

    def _own_id(self, name: str) -> str:
        grid, padded = self._elements.grid, _PADDED.fullmatch(name)
        if not padded or name in grid.branches.by_id or name in grid.generators.by_id:
            return name
        return padded[1] + (padded[2].strip() or "1")


def _lines_of_objects(text: str) -> Iterator[int]:
    """The line on which each object opens, in the order in which they close."""
    line, opened = 1, []
    for token in _BRACE_OR_STRING.findall(text):
        if token == "\n":
            line += 1
        elif token == "{":
            opened.append(line)
        elif token == "}":
            yield opened.pop()
