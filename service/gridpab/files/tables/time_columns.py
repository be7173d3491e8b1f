"""Which columns give a row's time, by their headings and by what they hold."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from gridpab.files.tables.cells import Kind, kind_of_column, text_of
from gridpab.files.tables.names import key, words_of

# These headings always mean a time, so a cell under them that is none is refused.
_PLAIN = {
    **dict.fromkeys(("timestamp", "datetime", "ts", "t", "intervalstart", "observedat"), "stamp"),
    **dict.fromkeys(("zeitstempel", "times", "starttime", "index", "utc"), "stamp"),
    **dict.fromkeys(("time", "zeit", "uhrzeit", "heure", "hora"), "stamp"),
    **dict.fromkeys(("date", "datum", "fecha"), "stamp"),
    **dict.fromkeys(("period", "interval", "settlementperiod"), "period"),
    **dict.fromkeys(("hourending", "he"), "hour"),
    **{part: part for part in ("year", "month", "day", "hour", "minute", "second")},
}
_WITH_ANY_CLOCK = ("stamp", "zone", "half")
_ONLY_WHEN_ALONE = ("index", "t")
_OF_A_MARKET = r"(?:delivery|settlement|trading|trade|opr|operating|market|mkt|dispatch|local)?"
_COUNTS = {
    "hour": rf"{_OF_A_MARKET}(?:hours?|hr|he|heures?|hora|stunde)(?:end|ending|beginning)?",
    "period": rf"{_OF_A_MARKET}(?:period|interval)(?:id|number|no)?|sp|isp|ptu",
}
_ZONE = r"(?:timezone|zeitzone|tz|utcoffset)(?:von|bis|start|end)?"
_OF_TIME = r"date|time|stamp|interval|period|hour|heure|datum|zeit|mtu|^dt|dt$"
_VALID = r"valid|target|deliver"
_ISSUED = (
    r"issue|creat|updat|chang|modif|publi|evaluat|retriev|export|insert|revis|version|asof"
    r"|^(?:run|init|ref|origin|exec)"
)
_STARTS = {"start", "starting", "begin", "beginning", "from", "von", "début", "debut"}
_ENDS = {"end", "ending", "he", "to", "until", "bis", "ende", "fin"}
_HALF_OF_DAY = re.compile(r"(?i)[ap]\.? ?m\.?")
_LARGE_AS_A_DATE = re.compile(r"(\d{8,}|(2[5-9]|[3-7]\d)\d{3})([.,]\d+)?|.*[eE].*")
_DOTTED_CLOCK = re.compile(r"([01]?\d|2[0-4])\.([0-5]\d)(\.[0-5]\d)?")
# A date without separators, a spreadsheet's serial or Unix time.
_NUMBERED_DATE = re.compile(
    r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}|[34]\d{4}([.,]\d+)?|1\d{9}(\d{3})?"
)


@dataclass(frozen=True)
class TimeColumn:
    """`part` is stamp (any cell with a date), clock, zone, half (AM or PM), or a count."""

    at: int
    heading: str
    part: str
    kind: Kind
    is_plain: bool
    has_offset: bool = False
    is_named: bool = False

    @property
    def in_utc(self) -> bool:
        is_shifted = re.search(r"(?i)(utc|gmt) ?[+-]0?[1-9]", self.heading)
        return self._says({"utc", "gmt"}, r"^(utc|gmt)|(utc|gmt)$") and not is_shifted

    @property
    def says_start(self) -> bool:
        return self._says(_STARTS, r"start|beginning")

    @property
    def says_end(self) -> bool:
        return self._says(_ENDS, r"ending|(?:^|interval|period|hour)end") and not self.says_start

    @property
    def says_issued(self) -> bool:
        return bool(re.search(_ISSUED, key(self.heading))) and not self.is_named

    @property
    def says_time(self) -> bool:
        return self.is_plain or self.says_start or bool(re.search(_OF_TIME, key(self.heading)))

    def _says(self, words: set[str], run_together: str) -> bool:
        return bool(
            words & set(words_of(self.heading)) or re.search(run_together, key(self.heading))
        )


@dataclass(frozen=True)
class TimeSource:
    """The columns that make up the time, by part, and the other columns with dates or clocks."""

    parts: dict[str, TimeColumn] = field(default_factory=dict)
    spare: list[TimeColumn] = field(default_factory=list)

    @property
    def is_plain(self) -> bool:
        """Whether the dates were asked for, by a flag or a heading, and not just found."""
        dated = self.parts.get("stamp", self.parts.get("day"))
        return dated is not None and (dated.is_plain or dated.is_named)

    @property
    def issued(self) -> TimeColumn | None:
        """When a forecast was made: the spare column that says so, or the only one."""
        dated = [each for each in self.spare if each.kind != "clock"]
        said = [each for each in dated if each.says_issued]
        return next(iter(said or (dated if len(dated) == 1 else [])), None)


def time_column(at: int, heading: str, sample: Sequence[Any]) -> TimeColumn | None:
    name, kind = key(heading), kind_of_column(sample)
    bare = re.sub(r"(?<=.)(utc|gmt|local)$|^(utc|local)(?=.)", "", name)
    part = plain = _PLAIN.get(bare)
    count = next((each for each, form in _COUNTS.items() if re.fullmatch(form, bare)), None)
    texts = [text for text in map(text_of, sample) if text]
    may_be_clock = plain == "stamp" or (not count and name in _STARTS | _ENDS)
    if (kind == "date" or (kind == "number" and may_be_clock)) and _are_dotted_clocks(texts, kind):
        kind = "clock"
    if re.fullmatch(_ZONE, name):
        part = "zone"
    elif texts and all(map(_HALF_OF_DAY.fullmatch, texts)):
        part = "half"
    elif kind in ("date", "stamp"):
        part = "stamp"
    elif kind == "clock":
        part = "hour" if count == "hour" and bare.startswith(("hour", "he")) else "clock"
        part = "clock" if bare.startswith("heure") else part
    elif (
        kind == "number"
        and count
        and all(re.fullmatch(r"[^.,]{1,7}(\.0+)?", text) for text in texts)
    ):
        part = count
    elif kind == "number" and _says_date(heading) and all(map(_NUMBERED_DATE.fullmatch, texts)):
        part, kind = "stamp", "date" if len(texts[0]) in (5, 8) else "stamp"
    if part is None:
        return None
    has_offset = kind == "stamp" and any(re.search(r"(Z|[+-]\d\d:\d\d)$", t) for t in texts[:1])
    if part == "stamp" and kind == "number" and any(map(_LARGE_AS_A_DATE.fullmatch, texts)):
        kind = "stamp"
    return TimeColumn(at, heading, part, kind, plain is not None, has_offset)


def _are_dotted_clocks(texts: list[str], kind: Kind) -> bool:
    """18.15.00 is spelt like a date, but has no month."""
    months = [int(found[2]) for found in map(_DOTTED_CLOCK.fullmatch, texts) if found]
    is_no_date = kind != "date" or any(not 1 <= month <= 12 for month in months)
    return len(months) == len(texts) and is_no_date


def _says_date(heading: str) -> bool:
    return any(
        re.search(r"^(date|datum|dt|day|time|stamp)|(date|time)$", w) for w in words_of(heading)
    )


def named_columns(named: list[tuple[int, str, Sequence[Any]]]) -> list[TimeColumn]:
    """Those of --time-column. Where nothing else says, counts after a date are hour and period."""
    unsaid = ["stamp", "hour", "period"] if len(named) > 2 else ["stamp", "period"]
    columns = []
    for place, (at, heading, sample) in enumerate(named):
        column = time_column(at, heading, sample)
        is_bare_count = column is not None and column.kind == "number" and column.part == "stamp"
        if column is None or (place and is_bare_count):
            part = unsaid[min(place, len(unsaid) - 1)]
            column = TimeColumn(at, heading, part, kind_of_column(sample), False)
        columns.append(replace(column, is_named=True))
    return columns


def choose_times(columns: list[TimeColumn]) -> TimeSource:
    firm = [c for c in columns if c.is_named or c.kind == "stamp" or _is_firm(c)]
    columns = firm if any(each.part != "half" for each in firm) else columns
    by_day = any(each.part in ("clock", "hour", "period") for each in columns)

    has_start = by_day or any(each.says_start for each in columns)

    def rank(each: TimeColumn) -> tuple[bool, ...]:
        is_whole = each.kind == "stamp" or (each.kind == "date" and by_day)
        is_valid = each.kind == "stamp" and bool(re.search(_VALID, key(each.heading)))
        is_dated = each.part != "stamp" or each.kind in ("date", "stamp")
        is_end = each.says_end and (has_start or not each.in_utc)
        return (
            *(each.is_named, is_whole, each.says_time, is_dated, not is_end, is_valid),
            *(each.in_utc or each.has_offset, each.is_plain, each.kind == "stamp"),
        )

    parts: dict[str, TimeColumn] = {}
    for each in sorted(columns, key=rank, reverse=True):
        if not (each.part == "stamp" and each.says_issued):
            parts.setdefault(each.part, each)
    stamp = parts.get("stamp")
    if stamp and not stamp.says_time and not stamp.is_named and {"year", "day"} <= parts.keys():
        del parts["stamp"]
    elif stamp and stamp.kind == "number" and {"year", "day"} <= parts.keys() and not by_day:
        parts["clock"] = replace(parts.pop("stamp"), part="clock")
    if any(parts[part].is_named for part in parts.keys() & {"clock", "hour", "period"}):
        parts = {part: c for part, c in parts.items() if c.is_named or part in _WITH_ANY_CLOCK}
    elif stamp and stamp.kind == "date" and not parts.keys() & {"clock", "hour", "period"}:
        # Beside a date, a column headed `time` holds the time of day, however it is written.
        rest = [c for c in columns if c.is_plain and c.part == "stamp" and c.kind != "date"]
        if rest:
            parts["clock"] = replace(rest[0], part="clock")
    chosen = {each.at for each in parts.values()}
    spare = [c for c in columns if c.at not in chosen and c.kind in ("date", "stamp", "clock")]
    return TimeSource(parts, spare)


def _is_firm(column: TimeColumn) -> bool:
    return key(column.heading) not in _ONLY_WHEN_ALONE or column.kind == "date"


def own_times(columns: list[TimeColumn], numbers: list[int]) -> dict[int, TimeSource]:
    """Where each series has a time column before it: the times for each column of numbers."""
    starts: list[TimeColumn] = []
    for each in columns:
        is_dated = each.kind in ("date", "stamp") and not (each.says_issued or each.says_end)
        if is_dated and (not starts or any(starts[-1].at < at < each.at for at in numbers)):
            starts.append(each)
    if len(starts) < 2 or len({(each.kind, each.in_utc) for each in starts}) > 1:
        return {}
    if not starts[0].at < min(numbers) or not starts[-1].at < max(numbers):
        return {}
    ends = [each.at for each in starts[1:]] + [max(numbers) + 1]
    sources: dict[int, TimeSource] = {}
    for start, end in zip(starts, ends, strict=True):
        source = choose_times([each for each in columns if start.at <= each.at < end])
        sources |= dict.fromkeys(range(start.at, end), source)
    return sources
