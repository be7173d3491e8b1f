"""The ways in which a file might be a grid of cells; the header then decides between them."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from gridpab.errors import InputError
from gridpab.files.source import MEGABYTE, unicode_text
from gridpab.files.tables import limits
from gridpab.files.tables.names import key
from gridpab.files.tables.options import TableOptions
from gridpab.files.tables.workbooks import parquet_grid, workbook_grids

Row = tuple[int, list[Any]]

SPACES = ("  ", " ")
_SEPARATORS = ("\t", ";", "|", ",", *SPACES)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "cp866", "mac_roman"),
    *("cp932", "gb18030", "cp950", "cp949", "latin-1"),
)
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# The record's type, and then the report, its part and its version.
_RECORD_CELLS = 4


class NoTableError(InputError):
    """The file is not a table of these plants at all, which in an archive is no fault."""


@dataclass(frozen=True)
class Sheet:
    """`rows` gives the rows that are not empty, each with its line number from 1."""

    rows: Callable[[], Iterator[Row]]
    name: str | None = None
    separator: str | None = None
    guessed_encoding: str | None = None
    is_report: bool = False


def sheets_of(content: bytes, options: TableOptions) -> list[Sheet]:
    if not content or content.isspace():
        raise NoTableError.of("", "is empty")
    if content.startswith(b"PAR1"):
        return [Sheet(partial(_filled, parquet_grid(content)))]
    if content.startswith(_WORKBOOK_STARTS):
        grids = workbook_grids(content).items()
        return _chosen([Sheet(partial(_filled, grid), name) for name, grid in grids], options)
    if max(content.count(b"\n"), content.count(b"\r")) > limits.MOST_LINES:
        raise limits.too_many(limits.MOST_LINES, "lines")
    encodings, guessed = _encodings(content, options.encoding)
    start = content[:MEGABYTE].decode(encodings[0], errors="ignore").lstrip("\ufeff")
    if "\0" in start:
        raise NoTableError.of("", "is not a table: known formats are CSV, TSV, Excel and Parquet")
    if re.match(r'("?C"?,[^\r\n]*[\r\n]+)+"?I"?,', start):
        return _chosen(_reports(partial(_split, content, encodings[0], ",")), options)
    declared = re.match(r'"?sep=([^"\r\n])"?\s', start, re.IGNORECASE)
    given = options.separator or (declared[1] if declared else None)
    return [
        Sheet(partial(_split, content, each, separator), None, separator, each if guessed else None)
        for each in encodings
        for separator in ([given] if given else _SEPARATORS)
    ]


def _chosen(sheets: list[Sheet], options: TableOptions) -> list[Sheet]:
    if options.sheet is None:
        return sheets
    exact = [each for each in sheets if each.name == options.sheet]
    if chosen := exact or [each for each in sheets if key(each.name) == key(options.sheet)]:
        return chosen
    names = ", ".join(str(each.name) for each in sheets)
    raise NoTableError.of("--sheet", f"no sheet {options.sheet!r}; there are {names}")


def _encodings(content: bytes, encoding: str | None) -> tuple[list[str], bool]:
    """Those in which the file can be read, and whether they are guesses."""
    if encoding:
        try:
            content.decode(encoding)
        except UnicodeError as error:
            raise InputError.of("", f"is not {encoding} text: {error}") from None
        return [encoding], False
    if unicode_text(content) is not None:
        return [json.detect_encoding(content)], False
    by_text: dict[int, str] = {}
    for code_page in _CODE_PAGES:
        try:
            by_text.setdefault(hash(content.decode(code_page)), code_page)
        except UnicodeDecodeError:
            continue
    return list(by_text.values()), True


def _lines(content: bytes, encoding: str) -> Iterator[str]:
    text = io.TextIOWrapper(io.BytesIO(content), encoding, newline=None)
    while line := text.readline(limits.LONGEST_LINE + 1):
        if len(line) > limits.LONGEST_LINE:
            raise limits.too_many(limits.LONGEST_LINE, "characters in one line")
        yield line.strip("\ufeff\x1a")


def _split(content: bytes, encoding: str, separator: str) -> Iterator[Row]:
    lines = _lines(content, encoding)
    if separator == "  ":
        lines = (re.sub(r"(?<=\S) {2,}(?=\S)", "\t", line) for line in lines)
    delimiter = "\t" if separator == "  " else separator
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError.of(f"line {reader.line_num}", f"{error}; is a quote left open?") from None


def _filled(grid: list[list[Any]]) -> Iterator[Row]:
    return ((line, cells) for line, cells in enumerate(grid, 1) if any(c != "" for c in cells))


def _reports(rows: Callable[[], Iterator[Row]]) -> list[Sheet]:
    """In AEMO's files a row's first cell says what it is: C a comment, I a header and D data.

    A file may hold several reports, and each is a sheet.
    """
    firsts: dict[str, int] = {}
    name = ""
    for position, (line, cells) in enumerate(rows()):
        if cells[0] == "I":
            name, first = _report_name(cells), position
        elif cells[0] == "D" and name:
            firsts.setdefault(name, first)
        elif cells[0] != "C":
            raise InputError.of(f"line {line}", "is not a record of type C, I or D")
    if not firsts:
        raise NoTableError.of("", "has no data records")

    def report(wanted: str) -> Iterator[Row]:
        is_ours = False
        for line, cells in islice(rows(), firsts[wanted], None):
            if cells[0] == "I":
                is_ours = _report_name(cells) == wanted
            if is_ours and cells[0] != "C" and cells[_RECORD_CELLS:]:
                yield line, cells[_RECORD_CELLS:]

    return [Sheet(partial(report, name), name, ",", is_report=True) for name in firsts]


def _report_name(header: list[str]) -> str:
    return " ".join(filter(None, header[1:_RECORD_CELLS])) or "report"
