"""Picks the reader for each file of a contingency list."""

import re
from pathlib import Path, PurePath

from gridpab.errors import Fault, InputError
from gridpab.files.contingencies.entries import Findings
from gridpab.files.contingencies.json_lists import JsonReader
from gridpab.files.contingencies.listing import ContingencyList
from gridpab.files.contingencies.matpower import read_change_table
from gridpab.files.contingencies.plain import RowReader, rows_of_text, sheets_of_workbook
from gridpab.files.contingencies.psse_con import ConReader
from gridpab.files.contingencies.psse_mon import MonReader
from gridpab.files.contingencies.psse_sub import Subsystems
from gridpab.files.contingencies.psse_words import PsseElements, statements
from gridpab.files.odps import Files, paths_of
from gridpab.files.source import Member, read_members, reading, unicode_text
from gridpab.grid.model import Grid
from gridpab.messages.network import Network
from gridpab.messages.validation import MOST_FAULTS
from gridpab.phrases import shortened

LIMIT_MB = 20
_PSSE = (".sub", ".con", ".mon")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_KNOWN = (*_PSSE, *_WORKBOOKS, ".m", ".json", ".csv", ".tsv")
# For a file whose name does not tell. The first that matches a line counts.
_SIGNS = {
    ".json": r"\A\s*[\[{]",
    ".m": r"^[ \t]*(function\b|\w+[ \t]*=[ \t]*\[)",
    ".mon": r"^[ \t]*MONITOR[ \t]",
    ".con": r"^[ \t]*(CONTINGENCY[ \t]+[^\s,;]+[ \t]*$|CONTINGENCY[ \t]+['\"]|SINGLE |DOUBLE )",
    ".sub": r"^[ \t]*SUBSYSTEM[ \t]",
}
_FORMATS = "PSS/E .con, .mon and .sub, a MATPOWER .m table, powsybl's JSON, CSV and workbooks"


def read_contingencies(files: Files, network: Network) -> ContingencyList:
    """The entries of one file or several, looked up in a network.

    Raises an InputError if a file cannot be read, or if none of the entries can be used.
    """
    paths = paths_of(files, "contingencies")
    findings = Findings()
    members = [(path, member) for path in paths for member in _members(path)]
    kinds = {_suffix(member) for _, member in members}
    for path in paths:
        if path.suffix.lower() in (".con", ".mon"):
            if ".sub" not in kinds and (sub := _beside(path, ".sub")):
                members += [(sub, member) for member in _members(sub)]
                kinds.add(".sub")
            # Unlike a subsystem, this would take limits away, so it has to be asked for.
            if ".mon" not in kinds and (mon := _beside(path, ".mon")):
                findings.notes.append(f"{mon.name} was not given, so it is not used")
    readers = _Readers(Grid(network), findings)
    for path, member in sorted(members, key=lambda each: _suffix(each[1]) != ".sub"):
        with reading(path), reading(member.place):
            readers.read(member)
    names = ", ".join(map(str, paths))
    if not (findings.entries or findings.monitored):
        raise InputError.of(names, "holds no contingency")
    if all(entry.flaws for entry in findings.entries) and readers.expects_entries:
        faults = [Fault(each.id[:100], flaw) for each in findings.entries for flaw in each.flaws]
        faults = shortened(faults, MOST_FAULTS, lambda more: Fault("", f"{more} faults"))
        raise InputError([Fault(names, "holds no contingency that can be used"), *faults])
    return ContingencyList(readers.elements.grid, findings)


def _members(path: Path) -> list[Member]:
    with reading(path):
        return read_members(path, LIMIT_MB)


def _beside(path: Path, suffix: str) -> Path | None:
    candidates = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
    return next((each for each in candidates if each.is_file()), None)


def _text(member: Member) -> str:
    text = unicode_text(member.content)
    # Older tools write their own code page, which only matters in a name that is then not found.
    text = member.content.decode("cp1252", errors="replace") if text is None else text
    if "\0" in text:
        raise InputError.of("", f"is not text; known formats are {_FORMATS}")
    return re.sub(r"\r\n?", "\n", text.rstrip("\x1a"))


def _suffix(member: Member) -> str:
    if (suffix := PurePath(member.name).suffix.lower()) in _KNOWN:
        return suffix
    start = member.content[:100_000].decode("utf-8-sig", errors="replace").replace("\r", "\n")
    return next((k for k, sign in _SIGNS.items() if re.search(sign, start, re.I | re.M)), ".csv")


class _Readers:
    def __init__(self, grid: Grid, findings: Findings) -> None:
        self.elements, self._findings = PsseElements(grid), findings
        self._subsystems = Subsystems(self.elements)
        self.expects_entries = False

    def read(self, member: Member) -> None:
        elements, findings, suffix = self.elements, self._findings, _suffix(member)
        findings.file, before = member.name, len(findings.entries)
        if suffix in _PSSE:
            self._read_psse(suffix, _text(member))
        elif suffix in _WORKBOOKS:
            for name, rows in sheets_of_workbook(member.content).items():
                findings.file = f"{member.name}, sheet {name},"
                with reading(f"sheet {name}"):
                    RowReader(elements, findings).read(rows)
        elif suffix == ".m":
            read_change_table(_text(member), elements, findings)
        elif suffix == ".json":
            JsonReader(elements, findings).read(_text(member))
        else:
            RowReader(elements, findings).read(rows_of_text(_text(member)))
        if suffix not in (".sub", ".mon"):
            self.expects_entries = True
            if len(findings.entries) == before:
                raise InputError.of("", "holds no contingency")

    def _read_psse(self, suffix: str, text: str) -> None:
        if "0" in self.elements.grid.buses.by_id:
            raise InputError.of(
                "",
                "names buses by their PSS/E numbers, but the network counts its buses from 0; "
                "give the RAW file as the network",
            )
        lines = list(statements(text))
        if suffix == ".sub":
            self._subsystems.read(self._findings.file, lines)
        else:
            reader = ConReader if suffix == ".con" else MonReader
            reader(self.elements, self._subsystems, self._findings).read(lines)
