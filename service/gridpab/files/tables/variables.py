"""What a column such as `variable` says of the values in its rows."""

import re

import numpy as np
import pandas as pd

from gridpab.errors import InputError
from gridpab.files.tables.body import Body
from gridpab.files.tables.meanings import (
    is_reversed,
    role_in,
    says_mw,
    says_other_quantity,
    says_output,
)
from gridpab.files.tables.names import is_unit, key
from gridpab.files.tables.options import TableOptions

_OF_VARIABLES = (
    r"(?:variable|var|parameter|measurement|measure|measurand|metric|quantity|signal|attribute"
    r"|channel|field)(?:name|type)?"
)


def check_variable_columns(body: Body, options: TableOptions) -> None:
    """Another quantity is refused, and any other doubt draws a warning."""
    header = body.header
    is_plain = any(list(own) == ["value"] for own in [header.long, *header.wide.values()])
    for at in [*header.spare_words(), *header.where]:
        heading, cells = header.headings[at], body.cells[:, at]
        said = pd.unique(cells)
        if not re.fullmatch(_OF_VARIABLES, key(heading)):
            # A column of units has its own check.
            if not all(says_other_quantity(cell) and not is_unit(cell) for cell in said):
                continue
        elif at not in header.where:
            _refuse_other_quantities(body, at)
        for cell in (cell for cell in said if cell != ""):
            reading = _gainsaid_role(cell, options) * is_plain if says_mw(cell) else "power in MW"
            if reading:
                line = body.lines[np.argmax(cells == cell)]
                doubt = f"Line {line} says {cell!r} in column {heading!r}"
                body.warnings.append(f"{doubt}, but the values are read as {reading}")
                break


def _gainsaid_role(variable: object, options: TableOptions) -> str:
    """What plain values are read as, if the variable says otherwise."""
    role = role_in(variable)
    if options.actuals or options.forecasts or options.forecast_column:
        # The file of --forecasts is read with the same options.
        return "outputs" * (role == "error" or (role == "forecast" and not options.forecasts))
    if role == "forecast" or is_reversed(variable):
        return "errors, actual minus forecast"
    is_output = role == "actual" or (role == "value" and says_output(variable))
    return "errors; if they are outputs, give --actuals" * is_output


def _refuse_other_quantities(body: Body, at: int) -> None:
    heading, cells = body.header.headings[at], body.cells[:, at]
    said = pd.unique(cells)
    if (other := next(filter(says_other_quantity, said), None)) is None:
        return
    power = next(filter(says_mw, said), None)
    way_out = "choose rows" if power else "if they are MW after all, say so"
    reason = f"column {heading!r} says {other!r}, which is not power in MW; {way_out}"
    choice = f"{heading}={power or other}"
    line = body.lines[np.argmax(cells == other)]
    raise InputError.of(f"line {line}", f"{reason} with --where {choice!r}")
