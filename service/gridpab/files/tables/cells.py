"""What a cell looks like, which tells headings from data and times from values."""

import re
from collections import Counter
from collections.abc import Iterable
from datetime import date, time
from decimal import Decimal
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Cells = NDArray[np.object_]
Kind = Literal["empty", "number", "date", "stamp", "clock", "word"]

COMMENT = "# "
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?"
DATE = (
    r"(?:[a-z]{3,9},? )?(?:\d{4}[./-]\d\d?[./-]\d\d?|\d\d?[./-] ?\d\d?[./-] ?(?:\d{4}|\d\d)"
    rf"|\d\d?[ -]?{MONTH}[a-z]*[ -]?(?:\d{{4}}|\d\d)|{MONTH}[a-z]* \d\d?,? \d{{4}}|\d{{8}}(?=t\d))"
)
# How historians and spreadsheets say that they have no value. Some add a code.
NO_VALUE = re.compile(
    r"(?i)\[-?\d+\]|#|-?1\.#|(?:bad|err|error|no ?(?:data|good|result|sample|value)|n[./]?[aed]"
    r"|nan|null|none|inf|missing|invalid|(?:comm|calc|scan|intf) \w+|unit down|i/o|pt created"
    r"|(?:over|under) range|configure|offline|timeout|failed|shutdown|tag not found|not connect"
    r"|access denied)(?![a-z])"
)

_LONGEST_TIME = 100
_NO_TIME = ("", "null", "nan", "nat", "none", "n/a", "na", "#n/a", "-")
_FORMS: dict[Kind, re.Pattern[str]] = {
    "date": re.compile(rf"(?i){DATE}"),
    "stamp": re.compile(rf"(?i){DATE}(?:,? +|[t_:])\d(?:[^;|\t,]|(?<=:\d\d),(?=\d{{3}}\b))*"),
    "clock": re.compile(rf"(?i){CLOCK}(?: ?(?:[-+\u2013]|to) ?{CLOCK})?[ *]?[a-z]{{0,4}}"),
    "number": re.compile(r"(?i)[^\w:]*\d(?:\d|[^\w:])*(?:e[+-]?\d+|mw)?"),
}


def text_of(cell: object) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def time_text(cell: object) -> str:
    """Empty where the cell marks a gap."""
    text = text_of(cell)
    return "" if text.casefold() in _NO_TIME else " ".join(text.split())[: 2 * _LONGEST_TIME]


def kind_of(cell: object) -> Kind:
    if isinstance(cell, int | float | Decimal) and not isinstance(cell, bool):
        return "number"
    if isinstance(cell, date | time):
        # A spreadsheet gives a bare date as its midnight.
        cell = str(cell).removesuffix(" 00:00:00")
    return _kind_of_text(str(cell))


@lru_cache(maxsize=4096)
def _kind_of_text(text: str) -> Kind:
    if len(text) > _LONGEST_TIME:
        return "word"
    for kind, form in _FORMS.items():
        if form.fullmatch(text):
            return kind
    return "word" if re.search(r"[^\W_]", text) and not NO_VALUE.fullmatch(text) else "empty"


def kind_of_column(cells: Iterable[Any]) -> Kind:
    """The commonest kind. Some exports write a midnight as a bare date."""
    counts = Counter(map(kind_of, cells))
    del counts["empty"]
    if counts["stamp"]:
        counts["stamp"] += counts.pop("date", 0)
    return max(counts, key=lambda kind: (counts[kind], kind != "word"), default="empty")
