"""Joins tables: by time where they have times, and otherwise one below the other."""

import numpy as np
import pandas as pd

from gridpab.errors import InputError
from gridpab.files.tables import limits
from gridpab.files.tables.layouts import Series
from gridpab.files.tables.repeats import are_many
from gridpab.files.tables.times import Times


def join(parts: list[Series]) -> Series:
    """Where two tables give a value for the same plant and time, the later table's counts."""
    parts = [each for each in parts if len(each.lines)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    _refuse_unlike(parts)
    plants = list(dict.fromkeys(plant for part in parts for plant in part.plants))
    place = {plant: at for at, plant in enumerate(plants)}
    replaced = np.concatenate([part.replaced for part in parts])
    row = np.arange(len(replaced))
    timed = [part.times for part in parts if part.times]
    if timed:
        utc = pd.DatetimeIndex(timed[0].utc.append([each.utc for each in timed[1:]]))
        codes = pd.factorize(utc.where(~replaced))[0]
        row = pd.factorize(np.where(codes < 0, -1 - row, codes))[0]
    _, first = np.unique(row, return_index=True)
    roles = sorted({role for part in parts for role in part.by_role})
    limits.check_cells(len(first) * len(plants) * len(roles))
    by_role = {role: np.full((len(first), len(plants)), np.nan) for role in roles}
    changed, where, start = np.zeros(len(first), dtype=bool), "", 0
    for part in parts:
        rows = row[start : start + len(part.lines)]
        start += len(rows)
        block = np.ix_(rows, np.array([place[plant] for plant in part.plants], dtype=np.int64))
        for role, values in part.by_role.items():
            old = by_role[role][block]
            differs = (np.abs(old - values) > 0).any(axis=1)
            if differs.any() and not where:
                where = f"line {part.lines[differs.argmax()]} of {part.tables[0][0]}"
            changed[rows[differs]] = True
            by_role[role][block] = np.where(np.isnan(values), old, values)
    warnings = []
    if count := int(changed.sum()):
        reason = f"{count:,} of {len(first):,} times have other values in a later table"
        if are_many(count, len(first)):
            hint = "forecasts go in --forecasts, and --names or --where tell series apart"
            raise InputError.of("", f"{reason}, the first on {where}; {hint}")
        warnings.append(f"{reason}, which count; the first is on {where}")
    origins = np.repeat(np.arange(len(parts)), [len(part.lines) for part in parts])
    times = Times(utc[first], timed[0].zoneless, False) if timed else None
    return Series(
        plants,
        by_role,
        times,
        np.concatenate([part.lines for part in parts])[first],
        replaced[first],
        warnings,
        [part.tables[0] for part in parts],
        origins[first],
        list(dict.fromkeys(name for part in parts for name in part.strangers)),
    )


def _refuse_unlike(parts: list[Series]) -> None:
    first = parts[0]
    all_roles = {role for part in parts for role in part.by_role}
    for part in parts[1:]:
        if (part.times is None) != (first.times is None):
            reason = "only one of them has times"
        elif part.times and first.times and part.times.zoneless != first.times.zoneless:
            reason = "only one of them gives offsets; give --timezone"
        elif part.by_role.keys() != first.by_role.keys() and all_roles != {"actual", "forecast"}:
            reason = "they differ in having errors, actuals or forecasts"
        elif part.times is None and set(part.plants) != set(first.plants):
            reason = "they name different plants, and have no times to pair the rows by"
        else:
            continue
        ours, theirs = (f"line {p.tables[0][1].line} of {p.tables[0][0]}" for p in (first, part))
        raise InputError.of("", f"the tables at {ours} and {theirs} cannot be joined: {reason}")
