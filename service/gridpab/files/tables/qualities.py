"""Which rows a column of qualities rules out."""

import re

import numpy as np
import pandas as pd

from gridpab.arrays import Bools
from gridpab.files.tables.body import Body
from gridpab.files.tables.cells import NO_VALUE, text_of
from gridpab.phrases import listed

# 192 is OPC DA's good. 0 is its bad but OPC UA's good, so 0 alone says nothing for sure.
_GOOD = re.compile(r"(?i)good.*|ok|valid(ated)?|normal|true|actual|measured|192(\.0)?")
_BAD = re.compile(r"(?i)\W*(bad|invalid|fail|questionable|uncertain|suspect|stale|not.?(good|ok))")
_SAYS_NOTHING = re.compile(r"(?i)none|null|nan|#?n/?a")


def ruled_out(body: Body, column: int) -> Bools:
    """Where some rows are marked good, any other mark is bad. Elsewhere it may be harmless."""
    codes, distinct = pd.factorize(body.cells[:, column], use_na_sentinel=False)
    marks = [text_of(each) for each in distinct]
    is_good = np.array([bool(_GOOD.fullmatch(mark)) for mark in marks], dtype=bool)
    is_bad = np.array([_is_bad(mark) for mark in marks], dtype=bool)
    is_unknown = ~is_good & ~is_bad & np.array([mark != "" for mark in marks], dtype=bool)
    if is_unknown.any() and column not in body.header.where:
        heading, line = body.header.headings[column], body.lines[is_unknown[codes].argmax()]
        shown = listed([repr(marks[at][:40]) for at in np.flatnonzero(is_unknown)])
        fate = "are gaps" if is_good.any() else "are read all the same; choose rows with --where"
        body.warnings.append(
            f"From line {line}, column {heading!r} says {shown}, which is not known to mean "
            f"good; those values {fate}"
        )
    return np.asarray((~is_good & (is_bad | (is_unknown & is_good.any())))[codes])


def about_unused_marks(body: Body) -> list[str]:
    """Under an unknown heading, `Bad` may be said of anything."""
    warnings = []
    for at in body.header.spare_words():
        heading, marks = body.header.headings[at], pd.unique(body.cells[:, at])
        texts = {text_of(mark): mark for mark in marks}
        is_bad = _is_bad if any(map(_GOOD.fullmatch, texts)) else _BAD.match
        if _BAD.match(heading):
            is_bad = re.compile(r"(?i)true|yes|y").fullmatch
        for mark in [mark for text, mark in texts.items() if is_bad(text)][:1]:
            line = body.lines[np.argmax(body.cells[:, at] == mark)]
            warnings.append(
                f"Line {line} says {text_of(mark)[:40]!r} in column {heading!r}, but is read all "
                "the same; choose rows with --where"
            )
    return warnings


def _is_bad(mark: str) -> bool:
    return bool(_BAD.match(mark) or NO_VALUE.match(mark)) and not _SAYS_NOTHING.fullmatch(mark)
