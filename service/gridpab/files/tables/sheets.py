"""The ways in which a file might be a grid of cells; the header then decides between them."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridpab.errors import InputError
from gridpab.files.source import unicode_text
from gridpab.files.tables.options import TableOptions

Row = tuple[int, list[Any]]

HEADER_WITHIN_ROWS = 100
_SEPARATORS = ("\t", ";", "|", ",", "  ", " ")
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "cp866", "mac_roman"),
    *("cp932", "gb18030", "cp950", "cp949", "latin-1"),
)
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Parquet cells can hold lists and records.
_AS_TEXT = (str, np.ndarray, list, dict)


@dataclass(frozen=True)
class Sheet:
    """`rows` gives the rows that are not empty, each with its line number from 1."""

    rows: Callable[[], Iterator[Row]]
    name: str | None = None
    separator: str | None = None
    encoding_guessed: bool = False


def sheets_of(path: Path, options: TableOptions) -> list[Sheet]:
    content = path.read_bytes()
    if not content.strip():
        raise InputError.of("", "is empty")
    if content.startswith(b"PAR1"):
        return [_parquet(content)]
    if content.startswith(_WORKBOOK_STARTS):
        return _workbook(content, options.sheet)
    if content.startswith(b"\x1f\x8b"):
        raise InputError.of("", "is compressed with gzip; unpack it first")
    texts, guessed = _texts(content, options.encoding)
    if "\0" in texts[0]:
        raise InputError.of("", "is not a table: known formats are CSV, TSV, Excel and Parquet")
    declared = re.match(r'"?sep=(.)"?\s', texts[0], re.IGNORECASE)
    given = options.separator or (declared[1] if declared else None)
    return [
        Sheet(partial(_split, text, separator), None, separator, guessed)
        for text in texts
        for separator in ([given] if given else _SEPARATORS)
    ]


def _texts(content: bytes, encoding: str | None) -> tuple[list[str], bool]:
    if encoding:
        try:
            return [content.decode(encoding).lstrip("\ufeff")], False
        except UnicodeError as error:
            raise InputError.of("", f"is not {encoding} text: {error}") from None
    if (text := unicode_text(content)) is not None:
        return [text], False
    texts = []
    for code_page in _CODE_PAGES:
        try:
            texts.append(content.decode(code_page))
        except UnicodeDecodeError:
            continue
    return list(dict.fromkeys(texts)), True


def _split(text: str, separator: str) -> Iterator[Row]:
    lines = io.StringIO(text.rstrip("\x1a"), newline=None)
    if separator == "  ":
        lines = io.StringIO(re.sub(r"(?<=\S) {2,}(?=\S)", "\t", lines.read()))
    delimiter = "\t" if separator == "  " else separator
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError.of(f"line {reader.line_num}", f"{error}; is a quote left open?") from None


def _workbook(content: bytes, wanted: str | None) -> list[Sheet]:
    try:
        frames = pd.read_excel(
            io.BytesIO(content), None, header=None, dtype=object, engine="calamine", na_filter=False
        )
    except Exception as error:  # The readers raise many types for a damaged file.
        raise InputError.of("", f"is not a readable workbook: {error}") from None
    if wanted is not None and wanted not in frames:
        raise InputError.of("--sheet", f"no sheet {wanted!r}; there are {', '.join(frames)}")
    return [
        Sheet(partial(_frame_rows, frame.to_numpy().tolist()), name)
        for name, frame in frames.items()
        if wanted in (None, name)
    ]


def _parquet(content: bytes) -> Sheet:
    try:
        frame = pd.read_parquet(io.BytesIO(content))
        frame = frame.reset_index(drop=isinstance(frame.index, pd.RangeIndex))
    except Exception as error:  # As for workbooks.
        raise InputError.of("", f"is not a readable Parquet file: {error}") from None
    # A missing value is a gap, even where the whole row is missing.
    cells = frame.astype(object).where(frame.notna(), "null").to_numpy().tolist()
    return Sheet(partial(_frame_rows, [list(frame.columns), *cells]))


def _frame_rows(rows: list[list[Any]]) -> Iterator[Row]:
    for line, row in enumerate(rows, 1):
        cells = [str(cell).strip() if isinstance(cell, _AS_TEXT) else cell for cell in row]
        if any(cell != "" for cell in cells):
            yield line, cells
