"""Takes the data rows below a header, up to where another table begins."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain, islice
from typing import Any

import numpy as np

from gridpab.arrays import Bools, Ints
from gridpab.errors import InputError
from gridpab.files.tables import limits
from gridpab.files.tables.cells import COMMENT, NO_VALUE, Cells, kind_of, text_of
from gridpab.files.tables.header import Header, read_header
from gridpab.files.tables.meanings import is_reversed, role_in
from gridpab.files.tables.names import OTHER_UNITS, Naming, is_mw, is_unit, key, not_in_mw
from gridpab.files.tables.options import TableOptions
from gridpab.files.tables.search import SAMPLE_ROWS, HeaderRow
from gridpab.files.tables.sheets import SPACES, Row
from gridpab.files.tables.widths import Widths
from gridpab.phrases import listed, shortened

_SUMMARY_WORDS = {
    *("total", "totals", "grandtotal", "subtotal", "sum", "summe", "count", "mean", "average"),
    *("avg", "median", "min", "max", "minimum", "maximum", "std", "stdev", "stddev"),
}
_MOST_REMARKS = 5


@dataclass(frozen=True)
class Body:
    """`strangers` are the names in a long table that are none of our plants'.

    `notes` are the rows below the header that are no data.
    """

    found: HeaderRow
    cells: Cells
    lines: Ints
    warnings: list[str]
    strangers: list[str] = field(default_factory=list)
    notes: list[Row] = field(default_factory=list)

    @property
    def header(self) -> Header:
        return self.found.header

    def only(self, rows: Bools) -> "Body":
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def under(self, header: Header) -> "Body":
        return replace(self, found=replace(self.found, header=header))


def read_bodies(found: HeaderRow, naming: Naming, options: TableOptions) -> list[Body]:
    """The table under the header, and any further ones in the sheet that name its plants."""
    rows: Iterator[Row] = islice(found.sheet.rows(), found.first, None)
    bodies: list[Body] = []
    remarks = _data_above(found)
    is_ours = True
    for _ in range(limits.MOST_TABLES):
        sample = list(islice(rows, SAMPLE_ROWS))
        if _is_padded(found, sample):
            found = _unpadded(found, sample, naming, options)
        if is_ours and found.header.faults:
            raise InputError(found.header.faults)
        section = _Section(found, naming)
        unread = iter(sample)
        following = section.read(chain(unread, rows), keep=is_ours)
        if is_ours:
            bodies.append(section.body())
        else:
            shown = listed([cell for cell in found.cells if cell != ""], 4)
            remarks.append(f"Line {found.line} begins another table ({shown}), which is not read")
        if following is None:
            bodies[0].warnings.extend(shortened(remarks, _MOST_REMARKS, str))
            return bodies
        ahead = [*unread, *islice(rows, SAMPLE_ROWS)]
        rows = chain(ahead, rows)
        header = read_header(following[1], [cells for _, cells in ahead], naming, options)
        found = HeaderRow(found.sheet, following[0], 0, following[1], header, section.next_titles)
        is_ours = not header.unmatched and bool(
            header.long or header.wide.keys() & (naming.plants or bodies[0].header.wide)
        )
    raise limits.too_many(limits.MOST_TABLES, "tables")


def _data_above(found: HeaderRow) -> list[str]:
    lines = [line for line, row in found.above if sum(kind_of(c) == "number" for c in row) > 1]
    return [f"Numbers above the header are not read, from line {line}" for line in lines[:1]]


def _is_padded(found: HeaderRow, sample: list[Row]) -> bool:
    """Whether runs of tabs only line the cells up on a screen, so that places mean nothing."""
    places = [at for at, cell in enumerate(found.cells) if cell != ""]
    if found.sheet.separator != "\t" or not sample:
        return False
    own = [[at for at, cell in enumerate(cells) if cell != ""] for _, cells in sample]
    fitting = [each for each in own if len(each) == len(places)]
    # An unnamed index in front and a gap further on would fit too, but in few rows.
    return 2 * sum(each != places and each[0] >= places[0] for each in fitting) > len(own)


def _unpadded(
    found: HeaderRow, sample: list[Row], naming: Naming, options: TableOptions
) -> HeaderRow:
    cells = _filled(found.cells)
    header = read_header(cells, [_filled(row) for _, row in sample], naming, options)
    header.notes.append("Runs of tabs are read as one, since numbers stand under empty headings")
    return replace(found, cells=cells, header=header, is_padded=True)


def _filled(cells: list[Any]) -> list[Any]:
    return [cell for cell in cells if cell != ""]


class _Section:
    """The rows of one table, sorted into data, remarks and the next table's header."""

    def __init__(self, found: HeaderRow, naming: Naming) -> None:
        self._found, self._naming, header = found, naming, found.header
        self._width = len(found.cells)
        self._values = header.value_columns
        # A wide table read without plants has claimed its columns of words as well.
        self._numbers = [at for at in self._values if header.others.get(at) != "word"] or [
            at for at, kind in header.others.items() if kind == "number"
        ]
        self._words = {key(cell) for cell in found.cells if kind_of(cell) == "word"}
        self._rows: list[list[Any]] = []
        self._lines: list[int] = []
        self._own_widths: list[int] = []
        self._widths = Widths(found)
        self._has_places = not found.is_padded and found.sheet.separator not in (None, *SPACES)
        self._notes: list[Row] = []
        self.next_titles: list[Row] = []
        self._warnings: list[str] = []
        self._strangers: list[str] = []
        self._unwanted: dict[int, dict[str, None]] = {at: {} for at in header.where}
        self._is_ours, self._key = cache(self._names_our_plant), cache(key)

    def read(self, rows: Iterator[Row], *, keep: bool) -> Row | None:
        """Returns the next table's header, if there is one."""
        found, separator = self._found, self._found.sheet.separator
        last_line, has_data = found.line, False
        for line, cells in rows:
            follows_break = line > last_line + 1
            if separator and keep and (follows_break or not has_data):
                _refuse_swallowed_rows(cells, line, separator, max(self._values, default=0))
            own = _filled(cells) if found.is_padded else cells
            if not self._is_plain_data(own):
                # Where the ids are bare numbers, a point can look just like the header.
                if self._words and own == found.cells:
                    continue
                if self._is_remark(line, own):
                    self._notes.append((line, own))
                    continue
                if self._begins_table(line, own, follows_break, has_data):
                    self.next_titles = [note for note in self._notes if note[0] > last_line]
                    del self._notes[len(self._notes) - len(self.next_titles) :]
                    return line, cells
            last_line = line
            if keep and (has_data or not self._continues_header(line, own)):
                self._add(line, own)
                has_data = True
            has_data |= not keep
        return None

    def _is_plain_data(self, cells: list[Any]) -> bool:
        """A quick test that most rows pass."""
        first = cells[0]
        if len(cells) != self._width or not self._numbers or not isinstance(first, str):
            return False
        starts_well = first[-1:].isdigit() and first[0] not in "#/"
        is_number = str(cells[self._numbers[0]])[-1:].isdigit()
        return (
            starts_well and is_number and first[0] in "-0123456789" and cells != self._found.cells
        )

    def _is_remark(self, line: int, cells: list[Any]) -> bool:
        first = cells[0] if isinstance(cells[0], str) else ""
        if first.startswith((COMMENT, "// ", "```")):
            return True
        is_summary = first.rstrip(":").replace(" ", "").casefold() in _SUMMARY_WORDS
        if len(cells) == 1 and 0 not in self._numbers:
            is_note = not re.search(r"^\d|[,;|\t]\s*[+-]?\d", first)
        else:
            own = _filled(cells)
            is_alone = len(own) == 1 < self._width and kind_of(own[0]) == "word"
            # Before any data, such a word is the name of the index, as pandas writes it.
            is_label = first != "" and not self._rows and 0 not in self._numbers
            is_note = is_alone and (_is_title(str(own[0])) or (is_label and first.isalpha()))
        header = self._found.header
        may_name_plants = 0 in header.plant_columns or (not header.wide and 0 in header.others)
        if is_note or (is_summary and not may_name_plants):
            self._warnings.append(f"Line {line} is a summary or a note, not a point")
            return True
        return False

    def _begins_table(
        self, line: int, cells: list[Any], follows_break: bool, has_data: bool
    ) -> bool:
        kinds = [kind_of(cell) for cell in cells]
        if "word" not in kinds or {"date", "stamp", "clock"} & set(kinds):
            return False
        if kinds[0] == "word" and self._key(cells[0]) == self._key(self._found.cells[0]):
            return True
        pairs = zip(cells, kinds, strict=True)
        words = [cell for cell, kind in pairs if kind == "word" and not NO_VALUE.match(str(cell))]
        names = {self._key(cell) for cell in words} - {"mw", *OTHER_UNITS}
        if "number" in kinds or not names or not has_data:
            return False
        if follows_break or names & self._words:
            return True
        in_values = {self._key(cells[at]) for at in self._numbers if at < len(cells)}
        if len(names & in_values) > 1:
            reason = "has names where numbers belong. If another table begins here, put an empty"
            raise InputError.of(f"line {line}", f"{reason} line before it; if not, remove the line")
        return False

    def _continues_header(self, line: int, cells: list[Any]) -> bool:
        """A row of units or of further words, before any data."""
        own = [cells[at] if at < len(cells) else "" for at in self._values]
        for unit in own:
            if is_unit(unit) and not is_mw(unit):
                raise InputError.of(f"line {line}", not_in_mw(unit))
        if _filled(own) and all(map(is_mw, _filled(own))):
            self._notes.append((line, [cells[0], *own]))
            return True
        words = [cell for cell in own if kind_of(cell) == "word" and not NO_VALUE.match(str(cell))]
        if not words or any(kind_of(cell) not in ("word", "empty") for cell in cells):
            return False
        for word in words:
            if role_in(word) in ("actual", "forecast") or is_reversed(word):
                reason = f"is a second row of the header, with {word!r}"
                raise InputError.of(f"line {line}", f"{reason}; name all columns with --header")
        self._warnings.append(f"Line {line} is a further row of the header, and is not used")
        return True

    def _add(self, line: int, cells: list[Any]) -> None:
        found, width = self._found, self._width
        own_width = len(cells)
        if self._has_places:
            self._widths.see(line, own_width)
        if own_width != width:
            if any(cell != "" for cell in cells[width:]):
                reason = f"has {len(cells)} cells but the header has {width}"
                hint = "; numbers with a decimal comma need quotes or another --separator"
                raise InputError.of(f"line {line}", reason + hint * (found.sheet.separator == ","))
            if len(cells) < width and (found.is_padded or found.sheet.separator in SPACES):
                cells = []  # Spaces do not show which cell is missing, so no value can be placed.
            cells = cells[:width] + [""] * (width - len(cells))
        for at, wanted in found.header.where.items():
            if cells[at] != wanted and self._key(cells[at]) != self._key(wanted):
                self._unwanted[at][text_of(cells[at])] = None
                return
        columns = found.header.plant_columns
        if not columns or self._is_ours(*[cells[at] for at in columns]):
            self._rows.append(cells)
            self._lines.append(line)
            self._own_widths.append(own_width)
            limits.check_cells(len(self._rows) * width)

    def _names_our_plant(self, *cells: Any) -> bool:
        """Others' rows are dropped at once, as a market's file can have millions."""
        name = entry_name(cells)
        if self._naming.plant_and_role(self._naming.renamed(name)):
            return True
        self._strangers.append(name)
        return False

    def body(self) -> Body:
        found = self._found
        for at, seen in self._unwanted.items():
            if seen and not self._rows and not self._strangers:
                wanted = f"{found.header.where[at]!r} in column {found.cells[at]!r}"
                raise InputError.of("--where", f"no row has {wanted}, only {listed(list(seen))}")
        cells = np.empty((len(self._rows), self._width), dtype=object)
        cells[:] = self._rows or ""
        uneven = self._widths.settle(cells, self._own_widths, self._lines)
        warnings = [
            w for own in (self._warnings, uneven) for w in shortened(own, _MOST_REMARKS, str)
        ]
        lines = np.array(self._lines, np.int64)
        body = Body(found, cells, lines, warnings, self._strangers, self._notes)
        _check_unnamed_columns(body)
        return body


def entry_name(cells: Any) -> str:
    """A row's plant, from the one or more columns that name it."""
    return " ".join(filter(None, map(text_of, cells)))


def _is_title(text: str) -> bool:
    return len(text.split()) > 3 and not NO_VALUE.match(text)


def _check_unnamed_columns(body: Body) -> None:
    """Numbers without a heading, other than an index in front, may belong to a plant."""
    cells, header = body.found.cells, body.header
    if not header.value_columns or body.found.is_given:
        return
    start = next((at for at, cell in enumerate(cells) if cell != ""), 0)
    roles = header.roles()
    for at in (at for at in range(start, len(cells)) if cells[at] == "" and not roles[at]):
        filled = np.flatnonzero(body.cells[:, at] != "")
        row = next((row for row in filled if kind_of(body.cells[row, at]) == "number"), None)
        if row is None:
            continue
        where, reason = f"line {body.lines[row]}", f"column {at + 1} has numbers but no heading"
        if at - 1 in header.value_columns or body.found.sheet.separator == "\t":
            hint = "so the headings may not stand over their values; name all columns with --header"
            raise InputError.of(where, f"{reason}, {hint}")
        body.warnings.append(f"From {where}, {reason}, and is not read")


def _refuse_swallowed_rows(cells: list[str], line: int, separator: str, last_used: int) -> None:
    """A stray quote makes one cell of all the rows up to the next quote."""
    delimiter = "\t" if separator == "  " else separator
    for cell in cells:
        below = cell.split("\n")[1:]
        for parts in (text.split(delimiter) for text in below):
            if len(parts) > last_used and kind_of(parts[last_used].strip()) == "number":
                reason = "a quote is left open, so the rows below it would be lost"
                raise InputError.of(f"line {line - len(below)}", reason)
