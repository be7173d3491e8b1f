"""What a table says of its unit in titles, notes and columns of units."""

import re

import numpy as np
import pandas as pd

from gridpab.errors import InputError
from gridpab.files.tables.body import Body
from gridpab.files.tables.cells import kind_of, text_of
from gridpab.files.tables.meanings import is_reversed
from gridpab.files.tables.names import MW, OTHER_UNIT, is_mw, is_unit, key, not_in_mw, other_unit

# After a number, as in `2.4 GW installed`, or in a price, a unit is not the values'.
_MENTION = rf"(?i)(?<![\w/.])(?<!\d )({OTHER_UNIT}|(?<=in )w|(?<=[(\[])w)(?![\w/])"
_DECLARES = r"(?i)(?:\b(?:in|en|as|units?|(?:units|multiples) of|uom|einheit|unité)\W*|[(\[])$"
_SAYS_MW = rf"(?i)(?<![a-z])(?<!\d)(?<!\d ){MW}(?![a-z])"
_LONGEST_TITLE = 1000


def check_unit_columns(body: Body) -> None:
    for at in (at for at in body.header.units if at not in body.header.plant_columns):
        heading, cells = body.header.headings[at], body.cells[:, at]
        said = [cell for cell in pd.unique(cells) if kind_of(cell) != "empty" or is_unit(cell)]
        if not (others := [cell for cell in said if not is_mw(cell)]):
            continue
        line = body.lines[np.argmax(cells == others[0])]
        # Under this heading may also stand the machines of a plant.
        if key(heading) in ("unit", "units") and not any(map(is_unit, said)):
            doubt = f"Line {line} has {others[0]!r} in column {heading!r}"
            body.warnings.append(f"{doubt}, which is no known unit; the values are read as MW")
            continue
        choices = [f", or give --where {f'{heading}={mw}'!r}" for mw in said if is_mw(mw)]
        raise InputError.of(f"line {line}", not_in_mw(others[0]) + "".join(choices[:1]))
    for at in body.header.spare_words():
        said = [cell for cell in pd.unique(body.cells[:, at]) if cell != ""]
        if all(map(is_unit, said)):
            for unit in [cell for cell in said if not is_mw(cell)][:1]:
                doubt = f"Column {body.header.headings[at]!r} says {unit!r}"
                body.warnings.append(f"{doubt}, but the values are read as MW")


def check_titles(body: Body, *, is_hourly: bool) -> None:
    """A title that gives another unit is refused, and one that may do so draws a warning."""
    titles, columns = [*body.found.above, *body.notes], body.header.value_columns
    texts = [" ".join(map(text_of, cells)).strip()[:_LONGEST_TITLE] for _, cells in titles]
    stated = [*texts, *(body.header.headings[at] for at in columns)]
    stated += [text_of(cell) for cell in body.cells[:1, body.header.units].ravel()]
    says_mw = any(re.search(_SAYS_MW, re.sub(_MENTION, "", text)) for text in stated)
    # What stands above other numbers may be about those.
    numbered = [n for n, row in body.found.above if sum(kind_of(c) == "number" for c in row) > 1]
    for (line, cells), text in zip(titles, texts, strict=True):
        if is_reversed(text) and not any(is_reversed(body.header.headings[at]) for at in columns):
            body.warnings.append(
                f"Line {line} speaks of forecast minus actual, but errors are read as actual "
                "minus forecast; check their sign"
            )
        for found in re.finditer(_MENTION, text):
            is_over_values = any(cells[at] == found[1] for at in columns if at < len(cells))
            is_declared = is_over_values or re.search(_DECLARES, text[: found.start()])
            is_overruled = says_mw or body.found.is_given or line < max(numbered, default=0)
            is_mean_mw = is_hourly and other_unit(f"({found[1]})") == "mwh"
            if is_declared and not (is_overruled or is_mean_mw):
                way_out = ", or if they are MW after all, name the columns with --header"
                raise InputError.of(f"line {line}", not_in_mw(found[1]) + way_out)
            doubt = f"Line {line} speaks of {found[1]!r}, but the values are read as MW"
            body.warnings.append(doubt + ", since each row is an hour" * is_mean_mw)
