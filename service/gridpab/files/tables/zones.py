"""Local times as UTC, through the hours in which clocks change."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, timezone
from typing import Any

import numpy as np
import pandas as pd

from gridpab.arrays import Bools, Ints
from gridpab.errors import InputError
from gridpab.files.tables.options import TableOptions, zone_of
from gridpab.files.tables.sheets import Row
from gridpab.files.tables.stamps import Stamps, refuse_first

Zone = str | timezone

# Unlike one abbreviation, such a pair says which rules the clocks follow.
_PAIRS = {"CET/CEST": "Europe/Brussels", "EET/EEST": "Europe/Helsinki", "WET/WEST": "Europe/Lisbon"}
_IN_A_HEADING = (
    r"(?i)(?<![a-z])((?:utc|gmt) ?[+-]\d\d?(?::\d\d)?|(?:[cew]et/[cew]est)"
    r"|[cew]es?t|[ecmp][sdp]t|ae[sd]t|[bij]st)(?![a-z])"
)
_PLACE = (
    r"(?i)(?<![a-z])(?:africa|america|asia|atlantic|australia|canada|etc|europe|indian|pacific|us)"
    r"(?:/[\w+-]+)+"
)
# Any offset or abbreviation, which only its brackets tell from the heading's other words.
_IN_BRACKETS = r"[(\[]([+-]\d\d:?\d\d|(?!GMT|DST)[A-Z]{1,3}[SD]T|MES?Z|MSK)[)\]]"
_INSTANT = pd.Timedelta(1, "us")


@dataclass(frozen=True)
class LocalRows:
    """`series` tells a long table's plants apart. `zones` are the rows' own names, such as EDT."""

    series: Ints
    is_empty: Bools
    zones: "pd.Series[str]"


def zone_in_heading(heading: str) -> str:
    if place := re.search(_PLACE, heading):
        return place[0] if zone_of(place[0]) else place[0].title()
    found = re.search(_IN_A_HEADING, heading) or re.search(_IN_BRACKETS, heading)
    return found[1].upper().replace(" ", "") if found else ""


def by_own_offsets(stamps: Stamps, names: "pd.Series[str]") -> Stamps:
    """Where a column gives each row's offset, and that changes with the season."""
    said = names[stamps.local.notna().to_numpy()].unique()
    zones = {name: zone_of(name) if name else None for name in said}
    shifts = {n: zone.utcoffset(None) for n, zone in zones.items() if isinstance(zone, timezone)}
    if stamps.has_offset or not 1 < len(shifts) == len(zones):
        return stamps
    local = stamps.local - pd.to_timedelta(names.map(shifts))
    return replace(stamps, local=local, has_offset=True)


def about_zone_in_titles(titles: list[Row], options: TableOptions) -> list[str]:
    """A title's zone may be that of the export's own time, so it does not overrule the flag."""
    if options.timezone is None:
        return []
    seasons = (pd.Timestamp(2026, month, 1, tz=zone_of(options.timezone)) for month in (1, 7))
    ours = {options.timezone, *(each.tzname() for each in seasons)}
    said = ((line, zone_in_heading(" ".join(map(str, cells)))) for line, cells in titles)
    return [
        f"Line {line} speaks of {name}, but the times are read in {options.timezone}"
        for line, name in said
        if name and not ours & {name, *name.split("/")}
    ][:1]


def choose_zone(names: "pd.Series[str]", options: TableOptions, notes: list[str]) -> Zone | None:
    """What the file says for certain, or else --timezone. None if neither says anything."""
    said = names[names != ""].drop_duplicates()
    for name in said:
        if name.upper() in _PAIRS:
            return _PAIRS[name.upper()]
    only = said.iloc[0] if len(said) == 1 else ""
    if only.upper() in ("UTC", "Z"):
        return UTC
    if re.search(r"[/+-]", only) and (zone := zone_of(only)):
        if options.timezone is not None and zone_of(options.timezone) != zone:
            notes.append(f"The file gives its zone as {only}, so --timezone is not used")
        return zone
    places = said[said.str.fullmatch(_PLACE)]
    if len(places) > 1:
        reason = f"is not the zone {places.iloc[0]!r} of the rows above; give the times offsets"
        refuse_first(places, places != places.iloc[0], reason)
    if len(places) and options.timezone not in (None, places.iloc[0]):
        notes.append(f"The file speaks of {places.iloc[0]!r}, but is read in {options.timezone}")
    if options.timezone is not None:
        return zone_of(options.timezone)
    if len(said):
        reason = f"{said.iloc[0]!r} is a zone abbreviation, and those can mean several zones"
        if not said.iloc[0].isalpha():
            reason = f"{said.iloc[0]!r} does not settle the zone of the whole table"
        raise InputError.of(f"line {said.index[0]}", f"{reason}; give --timezone")
    return None


class _Passes:
    """A local time is skipped, or has an early and a late reading, which are mostly the same."""

    def __init__(self, local: pd.DatetimeIndex, zone: Zone, rows: LocalRows) -> None:
        one, other = (
            local.tz_localize(zone, ambiguous=np.full(len(local), summer), nonexistent="NaT")
            for summer in (True, False)
        )
        self.early, self.late = one.where(one <= other, other), one.where(one >= other, other)
        dated = np.asarray(local.notna())
        self.skipped: Bools = np.asarray(one.isna()) & dated
        self.twice: Bools = np.asarray(one != other) & dated & ~self.skipped
        # Where the file holds both passes through the hour, their order tells them apart.
        groups = pd.Series(0, range(len(local))).groupby([local.asi8, rows.series])
        count = groups.transform("size").to_numpy()
        is_rising = not dated.any() or local[dated][0] <= local[dated][-1]
        self.is_late: Bools = groups.cumcount().to_numpy() == int(is_rising)
        self.unclear: Bools = self.twice & (count != 2)
        self.troubles = int(
            ((self.skipped | self.unclear | (~self.twice & (count > 1))) & ~rows.is_empty).sum()
        )


def localise(
    local: "pd.Series[Any]",
    zone: Zone,
    rows: LocalRows,
    options: TableOptions,
    notes: list[str],
    *,
    are_ends: bool = False,
) -> pd.DatetimeIndex:
    """A row without values is a gap at a time that is skipped or unclear, and no fault."""
    index, shift = pd.DatetimeIndex(local), pd.Timedelta(0)
    passes = _Passes(index, zone, rows)
    # The period that ends as clocks change is stamped by the old time or by the new one.
    if are_ends and (by_old := _Passes(index - _INSTANT, zone, rows)).troubles <= passes.troubles:
        passes, shift = by_old, _INSTANT
    is_late, unclear = passes.is_late, passes.unclear
    if (named := (rows.zones != "").to_numpy()).any() and isinstance(zone, str):
        names = rows.zones.str.upper().to_numpy()
        as_early, as_late = names == _names(passes.early), names == _names(passes.late)
        if len(set(names[as_early | as_late])) > 1:
            is_late = np.where(as_early != as_late, as_late, is_late)
            unclear = unclear & (as_early == as_late)
        is_short = (rows.zones.str.fullmatch(r"[A-Za-z]{1,3}[^Pp]T|UTC")).to_numpy()
        wrong = named & is_short & ~as_early & ~as_late & np.asarray(passes.early.notna())
        for at in np.flatnonzero(wrong)[:1]:
            theirs = f"{zone} has {passes.early[at].tzname()} then"
            notes.append(
                f"Line {local.index[at]} says {names[at]}, but {theirs}; is the zone right?"
            )
    lost = passes.skipped & ~rows.is_empty
    if options.repeated_hour is None:
        hint = "For a file in standard time give its offset, as in --timezone UTC+1; for one with"
        hint += " 24 hours in every day give --repeated-hour, which leaves such rows out"
        what = "ends a period that " * bool(shift)
        refuse_first(local, lost, f"{what}does not exist in {zone}: clocks skip it. {hint}")
        reason = (
            f"{what}occurs twice in {zone} as clocks go back; give --repeated-hour first or second"
        )
        refuse_first(local, unclear & ~rows.is_empty, reason)
        utc = passes.early.where(~is_late, passes.late).where(~unclear)
    else:
        if lost.any():
            where = f"{lost.sum()}, the first on line {local.index[int(lost.argmax())]}"
            notes.append(f"Rows in an hour that clocks skip are left out: {where}")
        is_late = np.where(unclear, options.repeated_hour == "second", is_late)
        utc = passes.early.where(~is_late, passes.late)
    return pd.DatetimeIndex(utc).tz_convert("UTC") + shift


def _names(times: pd.DatetimeIndex) -> Any:
    """Each time's abbreviation, looked up once for each offset."""
    offsets = times.tz_localize(None).asi8 - times.asi8
    _, first, place = np.unique(offsets * 2 + times.isna(), return_index=True, return_inverse=True)
    return np.array(["" if pd.isna(times[at]) else times[at].tzname() for at in first])[place]
