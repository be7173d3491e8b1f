"""A set's boundaries as linear constraints on the plants' outputs, for a dispatch engine."""

import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from textwrap import wrap

import numpy as np

from gridpab.arrays import Floats
from gridpab.errors import InputError
from gridpab.files.csv_writer import DIGITS, write_csv
from gridpab.messages.base_point import BasePoint
from gridpab.messages.boundaries import BoundarySet
from gridpab.model.injections import injection_ids

# Readers of the LP format limit both: CBC names to 100 characters, and CPLEX lines to 510.
_LONGEST_NAME, _LONGEST_LINE = 60, 200


def check_constraints_path(path: Path) -> None:
    """For use before the work, so that a slip in the name does not waste it."""
    if path.suffix.lower() not in (".csv", ".lp"):
        raise InputError.of(str(path), "must end in .csv or .lp")
    if not path.parent.is_dir():
        raise InputError.of(str(path), f"there is no folder {path.parent}")


def write_constraints(
    boundary_set: BoundarySet, path: str | os.PathLike[str], base_point: BasePoint | None = None
) -> None:
    """Writes `coefficients` . outputs <= limit for each boundary, as CSV or LP by the suffix.

    A set without `forecasts_mw`, as the first release made them, needs its `base_point`.
    """
    path, found = Path(path), boundary_set
    check_constraints_path(path)
    forecasts_mw = _forecasts_mw(found, base_point)
    if any(len(each.coefficients) != len(found.plants) for each in found.boundaries):
        raise InputError.of("boundaries", "must each have one coefficient for each plant")
    coefficients = np.reshape([b.coefficients for b in found.boundaries], (-1, len(forecasts_mw)))
    # Rounded first, so that rounding tilts a boundary about the forecast and not about zero.
    coefficients = coefficients.round(DIGITS) + 0.0
    limits_mw = coefficients @ forecasts_mw + [each.limit_mw for each in found.boundaries]
    if not (np.isfinite(coefficients).all() and np.isfinite(limits_mw).all()):
        raise InputError.of("boundaries", "must hold finite numbers")
    try:
        if path.suffix.lower() == ".csv":
            _write_table(path, found, coefficients, limits_mw)
        else:
            path.write_text("\n".join(_lp_lines(found, coefficients, limits_mw)) + "\n", "ascii")
    except OSError as error:
        raise InputError.of(str(path), f"cannot be written: {error.strerror or error}") from None


def _forecasts_mw(found: BoundarySet, base_point: BasePoint | None) -> list[float]:
    forecasts_mw = found.forecasts_mw
    if base_point is not None:
        ours = found.interval_start, found.base_point_revision, found.plants
        if ours != (base_point.interval_start, base_point.revision, injection_ids(base_point)):
            reason = "is not the one that this set answers: its interval, revision or plants differ"
            raise InputError.of("base_point", reason)
        forecasts_mw = forecasts_mw or [plant.forecast_mw for plant in base_point.plants]
    if not forecasts_mw or len(forecasts_mw) != len(found.plants):
        raise InputError.of("base_point", "is needed, since the set lacks the plants' forecasts")
    return forecasts_mw


def _write_table(path: Path, found: BoundarySet, coefficients: Floats, limits_mw: Floats) -> None:
    own = ["boundary", "limit_mw", "cause"]
    while set(own) & set(found.plants):
        own = [f"_{each}" for each in own]
    rows = zip(found.boundaries, coefficients.tolist(), limits_mw.tolist(), strict=True)
    headings = [own[0], *found.plants, *own[1:]]
    write_csv(path, headings, ([each.id, *row, mw, each.cause] for each, row, mw in rows))


def _lp_lines(found: BoundarySet, coefficients: Floats, limits_mw: Floats) -> Iterator[str]:
    variables = _names("p", found.plants)
    yield from _comment(f"Outputs in MW for the interval from {found.interval_start.isoformat()}.")
    yield from _comment("These are boundaries that points crossed: keeping them is no guarantee.")
    if found.flow_model == "ac":
        yield from _comment("They come from AC flows, linearised at the base point.")
    if not found.complete:
        yield from _comment("INCOMPLETE: the search was cut short, so boundaries may be missing.")
    for variable, plant in zip(variables, found.plants, strict=True):
        quantity = "load" if plant in found.uncertain_loads else "output"
        yield from _comment(f"{variable} is the {quantity} of {json.dumps(plant)}")
    yield "Minimize"
    yield from _wrapped(["nothing:", *(f"+ 0 {each}" for each in variables)])
    yield "Subject To"
    names = _names("b", (each.id for each in found.boundaries))
    for name, boundary, row, mw in zip(
        names, found.boundaries, coefficients, limits_mw, strict=True
    ):
        yield from _comment(json.dumps(boundary.cause))
        used = np.flatnonzero(row).tolist() or [0]
        terms = [
            f"{'-' if row[at] < 0 else '+'} {_plain(abs(row[at]))} {variables[at]}" for at in used
        ]
        yield from _wrapped([f"{name}:", *terms, f"<= {_plain(mw)}"])
    yield "Bounds"
    yield from (f" {each} free" for each in variables)
    yield "End"


def _names(prefix: str, ids: Iterable[str]) -> list[str]:
    """Distinct, and safe in every reader. The prefix keeps them from being keywords or numbers."""
    names: dict[str, str] = {}
    for each in ids:
        name = stem = f"{prefix}_{re.sub('[^A-Za-z0-9]', '_', each)[:_LONGEST_NAME]}"
        count = 1
        while name.lower() in names:
            name = f"{stem}_{(count := count + 1)}"
        names[name.lower()] = name
    return list(names.values())


def _plain(value: float) -> str:
    return np.format_float_positional(value, DIGITS, trim="-")


def _comment(text: str) -> list[str]:
    return [f"\\ {line}" for line in wrap(text, _LONGEST_LINE)]


def _wrapped(parts: Sequence[str]) -> Iterator[str]:
    line = ""
    for part in parts:
        if len(line) + len(part) >= _LONGEST_LINE:
            yield line
            line = "  "
        line += f" {part}"
    yield line
