"""Cells as numbers, with one decimal mark for the whole table."""

import math
import re
from decimal import Decimal

import numpy as np
import pandas as pd

from gridpab.arrays import Floats, Ints
from gridpab.errors import InputError
from gridpab.files.tables.cells import NO_VALUE, Cells
from gridpab.messages.fields import LARGEST_MW

_GROUP_MARKS = " \u00a0\u202f\u2009'\u2019"
_FULL_WIDTH = {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
_PLAIN_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2013\u2012\u2011", "-") | _FULL_WIDTH)
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_GROUP_MARKS}]\d{{3}})+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_NOT_DIGITS = {
    mark: str.maketrans({mark: "."} | dict.fromkeys(other + _GROUP_MARKS))
    for mark, other in (".,", ",.")
}


def read_numbers(cells: Cells, lines: Ints, separator: str | None, decimal: str | None) -> Floats:
    """NaN marks a gap: an empty cell, or words such as N/A or Bad. A garbled number is refused."""
    if (plain := _plain(cells, separator, decimal)) is not None:
        return plain
    codes, distinct = pd.factorize(cells.ravel().astype(object), use_na_sentinel=False)
    texts = {at: _tidy(cell) for at, cell in enumerate(distinct) if isinstance(cell, str)}
    texts = {
        at: text
        for at, text in texts.items()
        if re.search(r"\d", text) and not NO_VALUE.match(text)
    }

    def refusal(at: int, reason: str) -> InputError:
        line = lines[np.argmax(codes == at) // cells.shape[1]]
        return InputError.of(f"line {line}", f"{str(distinct[at])[:40]!r} {reason}")

    fits = {
        mark: {at for at, t in texts.items() if form.fullmatch(t)} for mark, form in _FORMS.items()
    }
    if garbled := texts.keys() - fits["."] - fits[","]:
        raise refusal(min(garbled), "is not a number of MW")
    if decimal is None:
        only_point, only_comma = fits["."] - fits[","], fits[","] - fits["."]
        if only_point and only_comma:
            other = distinct[min(only_point)]
            raise refusal(min(only_comma), f"has a decimal comma, but {other!r} has a point")
        decimal = "," if only_comma else "."
        if not (only_point or only_comma) and (unclear := _ambiguous(texts, separator)):
            reason = (
                "could have a decimal mark or a thousands mark; give --decimal . or --decimal ,"
            )
            raise refusal(unclear[0], reason)
    if misfits := texts.keys() - fits[decimal]:
        raise refusal(min(misfits), f"is not a number with the decimal mark {decimal!r}")

    values = np.full(len(distinct), np.nan)
    for at, cell in enumerate(distinct):
        if at in texts:
            values[at] = float(texts[at].translate(_NOT_DIGITS[decimal]))
        elif isinstance(cell, int | float | Decimal) and not isinstance(cell, bool):
            values[at] = cell if math.isfinite(cell) else np.nan
        elif not isinstance(cell, str):
            raise refusal(at, "is not a number; has a spreadsheet turned it into a date?")
        if abs(values[at]) > LARGEST_MW:
            raise refusal(at, f"is beyond {LARGEST_MW:g} MW; are the values in watts?")
    return values[codes].reshape(cells.shape)


def _plain(cells: Cells, separator: str | None, decimal: str | None) -> Floats | None:
    """The quick way, for the usual comma-separated file of plain numbers."""
    if separator != "," or decimal == "," or "_" in "".join(cells.ravel()):
        return None
    try:
        values = cells.astype(float)
    except ValueError:
        return None
    return values if (np.abs(values) <= LARGEST_MW).all() else None


def _tidy(cell: str) -> str:
    text = re.sub(r"""^[='"]+|"$|\s*(?i:mw)$""", "", cell.translate(_PLAIN_SIGNS)).strip()
    if accounting := re.fullmatch(r"\((.*)\)|(.*\d)-", text):
        return f"-{accounting[1] or accounting[2]}"
    return re.sub(r"^([+-])\s+", r"\1", text)


def _ambiguous(texts: dict[int, str], separator: str | None) -> list[int]:
    """Cells such as 1,234. A point groups thousands only beside small numbers without one."""
    with_comma = [at for at, text in texts.items() if "," in text]
    whole = any(re.fullmatch(r"[+-]?[1-9]\d{0,2}", text) for text in texts.values())
    if with_comma or separator == "," or not whole:
        return with_comma
    return [at for at, text in texts.items() if "." in text]
