"""Times as text: their many spellings, ranges and zone names."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridpab.errors import InputError
from gridpab.files.tables.cells import CLOCK, DATE, MONTH
from gridpab.files.tables.options import MINUTES_A_DAY

_DAY_AND_MONTH = r"^(?:[A-Za-z]{3,9},? )?(\d{1,2})([./-]) ?(\d{1,2})[./-] ?(\d{4}|\d{2})(?!\d),?"
_OFFSET = (
    r"(?i)(?:[\dm] ?(?:z|utc|gmt)|T\d{4,6}[+-]\d+"
    r"|:\d\d(?:[.,]\d+)?(?: ?[ap]m)? ?(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?)$"
)
_LABEL = rf"(?i)^(?!{MONTH})([^\W\d_]+)[ _#-]?\d{{1,7}}$"
_ZONE_NAME = r"\(([A-Za-z][\w/+:-]{1,30})\)|(?<=[\dMm]) (?![AaPp][Mm]\b)([A-Za-z]{2,5})$"
_DASH = r"[-\u2013\u2014~]"
_RANGE_END = rf"(?i)(?<=[\dzmt)])(?: (?:{_DASH}|to|bis) | ?(?:{_DASH}|/) ?(?={DATE}[ t]\d))\d.*$"
_TIGHT_RANGE = rf"(?:^|[ T])(\d\d?):(\d\d)(?::00)?{_DASH}(\d\d?):(\d\d)(?::00)?$"
_DOTTED = r"(?<![\w.,:/+])([01]?\d|2[0-4])[.,h](\d\d)(?:\.([0-5]\d))?(?![\d.,:/]| \d)"
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_FARTHEST_WEST_MIN = 720
# pandas cannot take the distance between times that lie over 292 years apart.
_YEARS = (1900, 2190)
# With this many rows for each date, dates that follow each other are days and not months.
_ROWS_A_DAY = 12


@dataclass(frozen=True)
class Stamps:
    """`local` has no zone; with `has_offset` it is UTC. `zones` are names such as CET, or empty."""

    local: "pd.Series[Any]"
    has_offset: bool
    zones: "pd.Series[str]"
    are_ranges: bool = False
    reach_24: bool = False


def refuse_first(texts: "pd.Series[Any]", wrong: Any, reason: str) -> None:
    """The index of `texts` holds their lines."""
    if wrong.any():
        at = int(np.argmax(np.asarray(wrong)))
        raise InputError.of(f"line {texts.index[at]}", f"{str(texts.iloc[at])[:40]!r} {reason}")


def with_colons(texts: "pd.Series[str]") -> "pd.Series[str]":
    """Times of day such as 18.15 or 18h15, alone or after a date."""
    distinct = texts.drop_duplicates()
    minutes = set(distinct.str.extract(_DOTTED)[1].dropna())
    if not minutes:
        return texts
    if minutes <= {"00", "25", "50"} or max(minutes) > "59":
        reason = "could be hours and minutes or decimal hours; write the time with a colon"
        refuse_first(
            distinct, distinct.str.contains(r"(?<![\d.:])\d\d?[.,](?:25|50|[6-9]\d)$"), reason
        )
    return texts.str.replace(_DOTTED, lambda at: ":".join(filter(None, at.groups())), regex=True)


def on_24_hours(clocks: "pd.Series[str]", halves: "pd.Series[str]") -> "pd.Series[str]":
    """With AM or PM from a column of its own. An hour that needs neither stays as it is."""
    letters = halves.str.lower().str.replace(r"[. ]", "", regex=True)
    refuse_first(halves, ~letters.isin(["am", "pm"]) & (clocks != ""), "is neither AM nor PM")
    parts = clocks.str.extract(r"(?i)^(?!.*[ap]m\b)(|.*?[ T])(0?[1-9]|1[0-2])(:\d\d.*|)$")
    hours = parts[1].fillna("0").astype(int) % 12 + 12 * (letters == "pm")
    moved = parts[0].fillna("") + hours.astype(str).str.zfill(2) + parts[2].fillna("")
    return moved.astype(object).where(parts[1].notna(), clocks)


def range_starts(texts: "pd.Series[str]") -> "pd.Series[str]":
    """Each range cut down to its start. A zone's name after it stays."""
    starts = texts.str.replace(_RANGE_END, _zone_at_end, regex=True)
    tight = starts.str.extract(_TIGHT_RANGE).dropna().astype(int)
    if len(tight) and _are_ranges(tight, are_dated=bool(starts.str.contains(r"[ T]").any())):
        return starts.str.replace(rf"{_DASH}\d\d?:\d\d(?::00)?$", "", regex=True)
    return starts


def _are_ranges(parts: pd.DataFrame, *, are_dated: bool) -> bool:
    """11:30-11:45 is spelt like a time and its offset, but an offset does not follow the clock."""
    start, end = parts[0] * 60 + parts[1], parts[2] * 60 + parts[3]
    if ((end % 30 > 0) | (end > _FARTHEST_WEST_MIN)).any():
        return True
    lengths, ends = (end - start) % MINUTES_A_DAY, end.nunique()
    if lengths.between(1, 60).all():
        return ends > 1 or not are_dated
    return lengths.nunique() < ends and (ends > 2 or bool(end.isin(start).any()))


def _zone_at_end(end: re.Match[str]) -> str:
    name = re.search(_ZONE_NAME, end[0])
    has_own = re.search(_ZONE_NAME, end.string[: end.start()])
    return f" ({name[1] or name[2]})" if name and not has_own else ""


def parse_stamps(texts: "pd.Series[str]", order: str | None) -> Stamps | None:
    """None where they hold no dates: clocks alone, counts, or labels such as t1."""
    given = texts[texts != ""].drop_duplicates()
    starts = range_starts(given)
    if starts.str.fullmatch(rf"(?i){CLOCK}").all() or _only_labels(given):
        return None
    names = starts.str.extract(_ZONE_NAME)
    zones = names[0].where(names[0].notna(), names[1]).astype(object).where(names.any(axis=1), "")
    reach_24 = False
    if given.str.fullmatch(r"[0-9]+([.,][0-9]+)?").all():
        if (counted := _from_numbers(given)) is None:
            return None
        local, has_offset = counted
    else:
        bare = starts.str.replace(_ZONE_NAME, "", regex=True).str.strip()
        is_utc = zones.str.upper().isin(["UTC", "GMT"])
        if is_utc.all():
            zones[:] = ""
        local, has_offset, reach_24 = _from_texts(bare, order)
        has_offset |= bool(is_utc.all())
    refuse_first(given, ~local.dt.year.between(*_YEARS), "is not a time from 1900 to 2190")
    rows = pd.Index(given).get_indexer(pd.Index(texts))
    local, zones = (
        each.reset_index(drop=True).reindex(rows).set_axis(texts.index)
        for each in (local.dt.as_unit("ns"), zones)
    )
    return Stamps(local, has_offset, zones.fillna(""), bool((starts != given).any()), reach_24)


def _only_labels(given: "pd.Series[str]") -> bool:
    """One word and a count, as in t1 and t2, which says no more than the count alone."""
    if not re.match(_LABEL, given.iloc[0]):
        return False
    words = given.str.extract(_LABEL)[0]
    return bool(words.notna().all() and words.str.casefold().nunique() == 1)


def _from_texts(given: "pd.Series[str]", order: str | None) -> "tuple[pd.Series[Any], bool, bool]":
    has_offset = given.str.contains(_OFFSET)
    reason = "and the first time differ in having an offset"
    refuse_first(given, has_offset != has_offset.iloc[0], reason)
    refuse_first(given, given.str.fullmatch(rf"(?i){CLOCK}|[\d.]{{1,7}}"), "has no date")
    spelt = _year_first(given, order)
    # dateutil reads UTC+2 the POSIX way, as two hours behind.
    spelt = spelt.str.replace(r"(?i) ?(?:utc|gmt)(?=[+-]\d)", "", regex=True)
    midnight = spelt.str.contains(r"[ T]24:00")
    spelt = spelt.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True)
    with warnings.catch_warnings(action="ignore"):
        parsed = pd.to_datetime(spelt, format="ISO8601", utc=True, errors="coerce")
        if parsed.isna().any():
            parsed = pd.to_datetime(spelt, format="mixed", utc=True, errors="coerce")
    # pandas reads "now" and "today" off this machine's clock.
    unread = parsed.isna() | ~given.str.contains(r"\d") | ~parsed.dt.year.between(*_YEARS)
    reason = "is not a time; write it like 2026-07-05T14:00:00Z, or number all rows 1, 2, 3"
    refuse_first(given, unread, reason)
    parsed = parsed.dt.tz_localize(None) + pd.to_timedelta(midnight.astype(int), unit="D")
    return parsed, bool(has_offset.iloc[0]), bool(midnight.any())


def _from_numbers(given: "pd.Series[str]") -> "tuple[pd.Series[Any], bool] | None":
    """Compact dates, Unix times and spreadsheet serials; other numbers only count the rows."""
    form = _COMPACT.get(len(given.iloc[0]))
    if form and given.str.match(r"(19|20)\d\d").all():
        compact = pd.to_datetime(given, format=form, errors="coerce")
        if compact.notna().all():
            return compact, False
    numbers = given.str.replace(",", ".").astype(float)
    if numbers.between(25_000, 80_000).all():
        serials = pd.Timestamp("1899-12-30") + pd.to_timedelta(numbers, unit="D")
        return serials.dt.round("s"), False
    for scale in (1, 1e3, 1e6, 1e9):
        if (numbers / scale).between(3e8, 5e9).all():
            return pd.to_datetime(numbers / scale, unit="s").dt.round("ms"), True
    return None


def date_order_of(texts: "pd.Series[str]") -> tuple[str | None, list[str]]:
    """The order that dates such as 01/02/2026 show between them, and a note if it is inferred."""
    parts = texts.drop_duplicates().str.extract(_DAY_AND_MONTH).dropna().drop_duplicates()
    first, second = parts[0].astype(int), parts[2].astype(int)
    if (first > 12).any() or (second > 12).any():
        return "dmy" if (first > 12).any() else "mdy", []
    is_dense = len(parts) > 1 and len(texts) >= _ROWS_A_DAY * len(parts)
    if is_dense and (parts[1] != ".").all() and parts[3].nunique() == 1:
        for order, days, months in (("dmy", first, second), ("mdy", second, first)):
            if months.nunique() == 1 and days.max() - days.min() + 1 == len(days):
                note = f"Dates are read as {order}, which makes the days follow each other"
                return order, [f"{note}; --date-order says otherwise"]
    return None, []


def _year_first(given: "pd.Series[str]", order: str | None) -> "pd.Series[str]":
    parts = given.str.extract(_DAY_AND_MONTH).dropna()
    if parts.empty:
        return given
    if order is None:
        # Nobody writes the month first with dots.
        unclear = (parts[0].astype(int) != parts[2].astype(int)) & (parts[1] != ".")
        reason = "could have the day or the month first; give --date-order dmy or mdy"
        refuse_first(given[parts.index], unclear, reason)
    day, month = (2, 0) if order == "mdy" else (0, 2)
    impossible = parts[month].astype(int) > 12
    refuse_first(given[parts.index], impossible, f"does not fit the date order {order or 'dmy'}")

    def respell(found: re.Match[str]) -> str:
        year = found[4] if len(found[4]) == 4 else f"{19 if int(found[4]) > 68 else 20}{found[4]}"
        return f"{year}-{found[month + 1]:0>2}-{found[day + 1]:0>2}"

    return given.str.replace(_DAY_AND_MONTH, respell, regex=True)
