"""Reads a contingency list from a CSV file or a workbook."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from gridpab.errors import InputError
from gridpab.files.contingencies.elements import Elements
from gridpab.files.contingencies.entries import Entry, Findings, UnusableError
from gridpab.files.tables.cells import COMMENT, text_of
from gridpab.files.tables.workbooks import workbook_grids

Row = tuple[int, list[str]]

_ROLES = {
    "id": r"(contingency|ctg|case)(id|name|label)?|id|label",
    "name": r"name",
    "branch": r"(branch|branches|lines?|transformers?|outages?)(ids?|names?)?[0-9]*",
    "unit": r"(units?|generators?|gens?|plants?)(ids?|names?)?[0-9]*",
    "link": r"(links?|dclines?|hvdc|hvdcline)(ids?|names?)?[0-9]*",
    "bus": r"(bus|buses)(ids?|names?)?",
    "element": r"(elements?|equipment)(ids?|names?)?[0-9]*",
    "type": r"(element|equipment)?(type|kind)",
    "from": r"from(bus)?|fbus",
    "to": r"to(bus)?|tbus",
    "circuit": r"(circuit|ckt)(id)?",
    "monitored": r"monitor(ed)?(branch|branches)?[0-9]*",
    "remark": r"(description|comment|note|remark|meta).*|probability|category",
}
_LOST = ("branch", "unit", "link", "bus", "element")
_ONE_COLUMN = ("id", "name", "type", "from", "to", "circuit")
_HEADINGS = (
    "the headings are contingency, branch, unit, link, bus, from_bus, to_bus, circuit, element, "
    "type and monitored; begin any other with 'comment'"
)


def rows_of_text(text: str) -> Iterator[Row]:
    lines = ["" if _is_comment(line.strip()) else line for line in text.split("\n")]
    first = next((line for line in lines if line.strip()), "")
    separator = next((each for each in "\t,;" if each in first), ",")
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, strict=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError.of(f"line {reader.line_num}", f"{error}; is a quote left open?") from None


def _is_comment(line: str) -> bool:
    """A name may begin with the mark, as `#1 tower` does."""
    return line.startswith(COMMENT) or not line.strip(COMMENT)


def sheets_of_workbook(content: bytes) -> dict[str, list[Row]]:
    return {
        name: [(line, list(map(text_of, row))) for line, row in enumerate(rows, 1)]
        for name, rows in workbook_grids(content).items()
    }


class RowReader:
    def __init__(self, elements: Elements, findings: Findings) -> None:
        self._elements, self._findings = elements, findings

    def read(self, rows: Iterable[Row]) -> None:
        stripped = ((line, [cell.strip() for cell in cells]) for line, cells in rows)
        table = [(line, cells) for line, cells in stripped if any(cells)]
        if not table:
            return
        # A table in a workbook may start in any column.
        margin = min(next(at for at, cell in enumerate(cells) if cell) for _, cells in table)
        table = [(line, cells[margin:]) for line, cells in table]
        roles = _roles(*table[0])
        entries: dict[str, Entry] = {}
        for line, cells in table[bool(roles) :]:
            columns = roles or ["element"]
            if any(cells[len(columns) :]):
                raise InputError.of(f"line {line}", "has more cells than the header has headings")
            by_role: defaultdict[str, list[str]] = defaultdict(list)
            for role, cell in zip(columns, cells, strict=False):
                by_role[role] += [cell] if cell else []
            key = next((role for role in ("id", "name") if role in columns), None)
            if key and not by_role[key]:
                reason = (
                    "names no contingency; repeat the name on each row of what is lost together"
                )
                raise InputError.of(f"line {line}", reason)
            if key and by_role[key][0] in entries:
                entry = entries[by_role[key][0]]
            else:
                ends = "-".join(by_role["from"] + by_role["to"] + by_role["circuit"])
                lost = [cell for role in _LOST for cell in by_role[role]] + [ends] * bool(ends)
                name = by_role[key][0] if key else " + ".join(lost)
                entry = entries[name] = self._findings.add(name, line)
            with entry.part(line):
                self._add_row(by_role, entry)

    def _add_row(self, by_role: defaultdict[str, list[str]], entry: Entry) -> None:
        elements, ends = self._elements, by_role["from"] + by_role["to"]
        kinds = [role for role in (*_LOST, "from") if by_role[role]]
        if not (kinds or ends or by_role["monitored"]):
            raise UnusableError("the row names nothing")
        if "bus" in kinds and len(kinds) > 1:
            raise UnusableError("its bus may be lost, or only say where; give it a row of its own")
        before = len(entry.branches)
        for role in (*_LOST, "monitored"):
            for name in (name for cell in by_role[role] for name in self._names(cell)):
                kind = self._kind(name, by_role["type"]) if role == "element" else role
                if kind == "branch":
                    entry.branches += elements.branches(name)
                elif kind == "monitored":
                    entry.monitored += elements.branches(name)
                elif kind == "bus":
                    entry.branches += elements.around(self._bus(name))
                else:
                    (entry.units if kind == "unit" else entry.links).append(name)
        if ends:
            self._add_by_ends(ends, "".join(by_role["circuit"]), entry.branches[before:], entry)

    def _add_by_ends(self, ends: list[str], label: str, named: list[str], entry: Entry) -> None:
        """Beside a branch that the row has `named`, its ends only describe it."""
        if len(ends) != 2:
            raise UnusableError("a branch needs both from_bus and to_bus")
        grid, buses = self._elements.grid, [self._bus(each) for each in ends]
        if not named:
            entry.branches += self._elements.between(buses, label.strip("'")).branches
        for row in (grid.branches.by_id[id] for id in named):
            if {grid.from_bus[row], grid.to_bus[row]} != set(buses):
                raise UnusableError(f"{grid.branch_label(row)} does not join {' and '.join(ends)}")

    def _bus(self, name: str) -> int:
        return self._elements.bus(int(name) if re.fullmatch(r"[0-9]{1,15}", name) else name)

    def _known_as(self, name: str) -> list[str]:
        grid = self._elements.grid
        indexes = {"branch": grid.branches, "unit": grid.generators, "link": grid.dc_lines.index}
        return [kind for kind, index in indexes.items() if index.get(name) is not None]

    def _names(self, cell: str) -> list[str]:
        if self._known_as(cell):
            return [cell]
        return [name.strip() for name in re.split(r"[;|,]", cell) if name.strip()]

    def _kind(self, name: str, given: list[str]) -> str:
        if given:
            kind = _role(given[0]) or ""
            if kind not in _LOST or kind == "element":
                raise UnusableError(f"the loss of {given[0][:40]} {name[:80]!r} is not modelled")
            return kind
        if len(kinds := self._known_as(name)) > 1:
            raise UnusableError(f"{name[:80]!r} names a {' and a '.join(kinds)}; add a type column")
        return kinds[0] if kinds else "branch"


def _role(heading: str) -> str | None:
    squeezed = re.sub(r"[\s_.-]", "", heading.lower())
    return next((role for role, form in _ROLES.items() if re.fullmatch(form, squeezed)), None)


def _roles(line: int, cells: list[str]) -> list[str]:
    """The role of each column; none for a single column of elements without a heading."""
    while not cells[-1]:
        cells = cells[:-1]
    roles = [_role(cell) for cell in cells]
    # A heading such as line-7 is far more likely to be the first branch.
    if len(cells) == 1 and (roles == [None] or cells[0][-1].isdigit()):
        return []
    if None in roles:
        unknown = cells[roles.index(None)][:40]
        raise InputError.of(f"line {line}", f"{unknown!r} is not a known heading: {_HEADINGS}")
    for role in _ONE_COLUMN:
        if roles.count(role) > 1:
            first, second, *_ = (c for c, each in zip(cells, roles, strict=True) if each == role)
            raise InputError.of(f"line {line}", f"{first!r} and {second!r} mean the same; keep one")
    if not {*_LOST, "from"} & set(roles):
        raise InputError.of(f"line {line}", f"no column says what is lost: {_HEADINGS}")
    return [role for role in roles if role]
