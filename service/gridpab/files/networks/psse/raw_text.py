"""Splits the text of a RAW file into records."""

import math
import re

from gridpab.errors import InputError
from gridpab.files.networks.psse.layouts import VERSIONS, columns, section_called, sections
from gridpab.files.networks.psse.records import QUOTES, PsseCase, Record
from gridpab.messages.network import WARNING

# Only a single quote before a separator closes a text, so 'O'NEIL' and 'O'' NEIL' are one value.
_TEXTS = "|".join(rf"{q}(?:[^{q}]|{q}{q}|{q}(?=[^\s,/])){{0,200}}+{q}" for q in QUOTES)
_VALUE = re.compile(rf"\s*+(?:/.*|({_TEXTS}|[^\s,/]*+)\s*+,?)")
_SECTION_END = re.compile(r"\s*+0(?![^\s,/])")
_FILE_END = re.compile(r"\s*+[Qq]\s*+(/|$)")
_VERSION_IN_COMMENT = re.compile(r"(?:PSS(?:/|\(R\)|\(TM\)|®)?E[- ]*|RAWD?)(\d\d)\b", re.I)
_SECTION_IN_COMMENT = re.compile(r"\bEND OF (.{1,60}?) DATA", re.I)
_TERMINAL_COLUMNS = {"I": 0, "NI": 1, "TYPE": 2}


def parse_raw(text: str) -> PsseCase:
    return _RawParser(text).parse()


def _values(line: str) -> list[str]:
    values: list[str] = _VALUE.findall(line)
    while values and not values[-1]:
        values.pop()
    return values


class _RawParser:
    def __init__(self, text: str) -> None:
        numbered = enumerate(re.split(r"\r\n|\r|\n", text.rstrip("\x1a\r\n")), start=1)
        lines = [(number, line) for number, line in numbered if not line.startswith("@!")]
        # The two lines after the header are free text, and may be blank.
        self._lines = lines[:1] + [
            (number, line)
            for number, line in lines[3:]
            if line.strip() and not line.lstrip().startswith(("/", "@!"))
        ]
        self._at, self._version, self._section = 0, VERSIONS[0], "header"

    def parse(self) -> PsseCase:
        header = self._take("header")
        if any(math.isnan(header.loose(name)) for name in header.columns):
            raise InputError.of(header.place, "is not the header of a PSS/E RAW file")
        self._case = case = PsseCase.of(header)
        self._version = header.whole("REV") or self._unstated_version()
        if self._version not in VERSIONS:
            raise InputError.of(
                header.place,
                f"the RAW version is {self._version}; versions {VERSIONS[0]} to {VERSIONS[-1]} "
                "are read",
            )
        self._skip_system_data()
        to_come = sections(self._version)
        while not self._is_at_end():
            self._section = self._next_section(to_come)
            records = case.sections.setdefault(self._section, [])
            while not self._ends_section():
                records.append(self._record(self._section))
        if self._at == len(self._lines):
            self._check_end(to_come)
        return case

    def _unstated_version(self) -> int:
        """PSS/E states the version only from 31 on."""
        number, line = self._lines[0]
        if found := _VERSION_IN_COMMENT.search(line):
            return int(found[1])
        ends = [at for at, (_, line) in enumerate(self._lines) if _SECTION_END.match(line) and at]
        bus, branch = (
            _values(self._lines[at][1]) if len(ends) > 3 else []
            for at in (1, ends[2] + 1 if len(ends) > 3 else 0)
        )
        version = 0
        if len(bus) in (9, 13) and bus[1].startswith(QUOTES):
            version = 33
        # Before version 27 a branch had a ratio and an angle, and its status lay further on.
        elif len(bus) == 11 and bus[1].startswith(QUOTES) and branch[13:14] == ["1"]:
            version = 30
        if not version:
            raise InputError.of(
                f"line {number}",
                f"the RAW version is not given, and the file looks older than {VERSIONS[0]}; if it "
                f"is of version {VERSIONS[0]} to {VERSIONS[-1]}, put that third on this line",
            )
        self._case.notes.append(f"The file states no version; its records are as in RAW {version}.")
        return version

    def _skip_system_data(self) -> None:
        """These start with a word, and some writers leave them out along with their end."""
        start = self._at
        while not self._is_at_end() and re.match(r"\s*+[A-Za-z]", self._lines[self._at][1]):
            self._at += 1
        if self._is_at_end() or not _SECTION_END.match(self._lines[self._at][1]):
            self._at = start
        else:
            self._at += 1

    def _next_section(self, to_come: list[str]) -> str:
        """By its place, unless the comment at its end shows that the writer skipped some."""
        number, _ = self._lines[self._at]
        ends = (self._lines[at][1] for at in range(self._at, len(self._lines)))
        found = _SECTION_IN_COMMENT.search(next(filter(_SECTION_END.match, ends), ""))
        named = section_called(found[1]) if found else None
        if _SECTION_END.match(self._lines[self._at][1]):
            # Nothing hangs on the name of an empty section, which may be one of another version.
            if named is not None and named not in to_come:
                return ""
        elif named is not None and named not in to_come:
            reason = f"starts {named} data, which version {self._version} does not have here"
            raise InputError.of(f"line {number}", reason)
        elif not to_come:
            raise InputError.of(
                f"line {number}", "lies after the last section; a Q must end the file"
            )
        if named is None:
            return to_come.pop(0) if to_come else ""
        del to_come[: to_come.index(named) + 1]
        return named

    def _check_end(self, to_come: list[str]) -> None:
        """Without the closing Q, only a file that reaches the area data has all its branches."""
        place = f"line {self._lines[-1][0]}"
        is_open = not _SECTION_END.match(self._lines[-1][1])
        if "transformer" in to_come or (is_open and "area" in to_come):
            raise InputError.of(place, "ends before its transformer data do; is it cut short?")
        if "FACTS device" in to_come:
            self._case.notes.append(
                f"{WARNING}The file ends at {place} without a Q. If it was cut short, the "
                f"{to_come[0]} data and all later ones are missing."
            )

    def _is_at_end(self) -> bool:
        return self._at == len(self._lines) or bool(_FILE_END.match(self._lines[self._at][1]))

    def _ends_section(self) -> bool:
        if self._is_at_end():
            return True
        is_end = bool(_SECTION_END.match(self._lines[self._at][1]))
        self._at += is_end
        return is_end

    def _take(self, kind: str) -> Record:
        if self._is_at_end():
            place = f"line {self._lines[self._at - 1][0]}" if self._at else ""
            raise InputError.of(place, f"ends inside its {self._section} data; is it cut short?")
        number, line = self._lines[self._at]
        self._at += 1
        return Record(f"line {number} ({kind})", columns(kind, self._version), _values(line))

    def _take_parts(self, record: Record, kind: str, count: int) -> None:
        record.parts[kind] = parts = []
        for _ in range(count):
            parts.append(self._take(kind))
            if _SECTION_IN_COMMENT.search(self._lines[self._at - 1][1]):
                raise record.fault("", f"lacks one of its further lines ({kind})")

    def _record(self, section: str) -> Record:
        record = self._take(section)
        match section:
            case "bus":
                self._check_shift(
                    record, *(("ZONE", "GL") if self._version <= 30 else ("AREA", "OWNER"))
                )
            case "generator":
                self._check_shift(record, "STAT", "RMPCT")
            case "branch" if self._version >= 34:
                self._check_name(record, "NAME")
            case "branch" if record.written("RATE1").startswith(QUOTES):
                raise record.fault("RATE1", "is a name; is the file of version 34 or later?")
            case "switching device" if self._version >= 36:
                self._check_name(record, "RSETNAM")
            case "switched shunt":
                self._find_susceptance(record)
            case "transformer":
                self._take_parts(record, "impedances", 1)
                self._take_parts(record, "winding", 3 if record.bus("K", 0) else 2)
            case "two-terminal DC":
                self._take_parts(record, "converter", 2)
            case "VSC DC":
                self._take_parts(record, "VSC converter", 2)
            case "multi-terminal DC":
                counts = {"DC converter": "NCONV", "DC bus": "NDCBS", "DC link": "NDCLN"}
                for kind, name in counts.items():
                    self._take_parts(record, kind, record.whole(name))
            case "impedance correction":
                self._take_points(record)
            case "GNE device":
                self._skip_gne_lines()
            case "substation":
                self._take_substation(record)
        return record

    def _check_name(self, record: Record, name: str) -> None:
        """A number here means an older layout, which would shift the ratings and the status."""
        if record.written(name) and not math.isnan(record.loose(name)):
            raise record.fault(name, f"must be in quotes in version {self._version}; is it older?")

    def _check_shift(self, record: Record, count: str, other: str) -> None:
        """A count with decimals, beside a value without, is another version's layout."""
        if "." in record.written(count) and record.written(other).isdigit():
            reason = f"must be a whole number; is the file of version {self._version}, as it says?"
            raise record.fault(count, reason)

    def _find_susceptance(self, record: Record) -> None:
        """It follows RMIDNT, which files of versions 29 and 30 have in either place."""
        texts = [at for at, value in enumerate(record.values) if value.startswith(QUOTES)]
        if self._version <= 30 and texts:
            record.columns = {"I": 0, "BINIT": texts[0] + 1}

    def _take_points(self, table: Record) -> None:
        """From version 34 on the factors are complex, and lines follow until a point of zeros."""
        names = columns("point", self._version)
        line, values, width = table, list(table.values[1:]), len(names)
        table.parts["point"] = points = []
        while True:
            for at in range(0, len(values), width):
                point = Record(line.place, names, values[at : at + width])
                if not any(point.loose(name) for name in names):
                    return
                points.append(point)
            is_last = self._is_at_end() or _values(self._lines[self._at][1]) == ["0"]
            if self._version < 34 or len(values) < 6 * width or is_last:
                return
            # A new table starts with its number, so it has one value more than its points.
            if len(_values(self._lines[self._at][1])) % width:
                return
            line = self._take("impedance correction")
            values = list(line.values)

    def _skip_gne_lines(self) -> None:
        """Writers lay them out differently, and one of them may be a lone 0."""
        ends_have_comments = "/" in self._lines[self._at - 2][1]
        while not self._is_at_end():
            _, line = self._lines[self._at]
            if _values(line) == ["0"] and ("/" in line or not ends_have_comments):
                return
            self._at += 1

    def _take_substation(self, substation: Record) -> None:
        for kind in ("node", "switch", "terminal"):
            substation.parts[kind] = []
            while not self._ends_section():
                substation.parts[kind].append(self._take(kind))
        for terminal in substation.parts["terminal"]:
            # The other buses, of which there may be none, come before the id.
            last = len(terminal.values) - 1
            others = dict(zip("JK", range(3, last), strict=False))
            terminal.columns = _TERMINAL_COLUMNS | others | ({"ID": last} if last > 2 else {})
