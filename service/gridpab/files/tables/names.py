"""Matches a file's names, in headings or in a column, with plant ids and roles."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from itertools import islice
from pathlib import Path

from gridpab.errors import InputError
from gridpab.files.source import read_members, reading, unicode_text
from gridpab.files.tables.cells import COMMENT, text_of
from gridpab.files.tables.options import TableOptions

_ROLES = {
    "error": ("forecast error", "error", "errors", "err", "deviation"),
    "actual": ("actual aggregated", "actual", "actuals", "measured", "observed"),
    "forecast": ("forecast", "forecasts", "fcst", "fcast", "predicted"),
}
ROLE_OF = {word.replace(" ", ""): role for role, words in _ROLES.items() for word in words}
OTHER_UNITS = (
    *("w", "kw", "gw", "kwh", "mwh", "gwh", "pu", "%"),
    *("kvar", "mvar", "kva", "mva", "kv", "hz", "m/s", "°c"),
)
MW = r"(?:mwh/h|mw(?:e|el|ac)?|maw|megawatts?)"
_PLAIN_FACTOR = r"(?:thousand|million)(?:th)?s|['\u2019]?000s|['\u2019]000|[x\u00d7*] ?1[,. ]?000"
# Without MW beside them, these are as likely to be part of a name.
_FACTOR = (
    rf"{_PLAIN_FACTOR}|(?:ten|hundred|thousand|million)(?:th)?s?|tausend|milliers"
    r"|(?<!\d)(?<!\d )[x\u00d7*/] ?(?:10+|0[.,]0*1)"
    r"|(?:[x\u00d7*] ?)?(?:10(?:\^-?\d|[²³])|1e-?\d)"
)
_POWER_OF_TEN = r"(?:(?<=\bin )|(?<=units of )|(?<=multiples of ))(?:10+|1[,. ]000|0[.,]0*1)"
_MULTIPLE_OF_MW = (
    rf"(?:{_FACTOR}|{_POWER_OF_TEN})[ _]?(?:of a |of |de )?{MW}"
    rf"|{MW}[ ,_]*(?:in )?(?:{_FACTOR})|{MW} ?\((?:in )?(?:{_FACTOR})\)|{_PLAIN_FACTOR}"
)
OTHER_UNIT = (
    rf"{_MULTIPLE_OF_MW}|[kmg]wh|[kg]w|(?:kilo|giga)?watts?|[km]var?|p\.?u\.?|per[ -]unit"
    r"|%|per ?cent|m/s|km/h"
)

_ROLE_WORD = "|".join(word.replace(" ", "[ _]?") for words in _ROLES.values() for word in words)
_IN_MW = r"(?i) ?(\(mw\)|\[mw\])$|[ _]mw$"
_IN_OTHER_UNIT = (
    rf"(?i)(?:(?<![a-z])({OTHER_UNIT})|[(\[](w|kv|hz|°c))[)\]\u3015\uff09]|[ _]({OTHER_UNIT})$"
    r"|(%)$|[(\[](?:in )?(%|per ?cent) of "
)
_MOST_NAMES_COMPARED = 5000
_LONGEST_NAME = 300
_LARGEST_MAP_MB = 10


def key(name: object) -> str:
    """What is left of a name without its case, spacing and unit."""
    text = unicodedata.normalize("NFKC", text_of(name)[:_LONGEST_NAME]).casefold()
    text = re.sub(r"(\(mw\)|\[mw\])\s*$|[\s_,/](in )?mw$", "", text)
    # WT1-12 is not WT11-2.
    text = re.sub(r"(?<=\d)[\s_\-.:#]+(?=\d)", "/", text)
    return re.sub(r"[\s_\-.:#()\[\]\u200b\ufeff]", "", text)


def words_of(heading: object) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text_of(heading)[:_LONGEST_NAME])
    return re.findall(r"[^\W\d_]+", spaced.casefold())


def is_mw(cell: object) -> bool:
    return bool(re.fullmatch(rf"(?i)\W*{MW}\W*", text_of(cell)))


def is_unit(cell: object) -> bool:
    """Of any quantity that a historian keeps beside a plant's power."""
    return is_mw(cell) or key(cell) in OTHER_UNITS or bool(other_unit(f"({cell})"))


def other_unit(heading: object) -> str:
    """Such as `kw` for `Ridge (kW)`; empty if the heading names none but MW."""
    found = re.search(_IN_OTHER_UNIT, text_of(heading))
    return key(found[found.lastindex or 0]) if found else ""


def not_in_mw(unit: object) -> str:
    return f"{unit!r} says that the values are not in MW; convert them to MW"


def near_miss(plant: str, names: Iterable[object], what: str = "a column") -> str:
    """A clause on the file's nearest name. It offers no fix, as either name may be the slip."""
    by_folded = {str(name).casefold(): str(name) for name in islice(names, _MOST_NAMES_COMPARED)}
    close = get_close_matches(plant.casefold(), by_folded, n=1)
    return f", but the file has {what} {by_folded[close[0]]!r}" if close else ""


class Naming:
    """With no `plants` to look for, every name is a plant's, spelt as in the file."""

    def __init__(self, plants: Sequence[str] | None, options: TableOptions) -> None:
        self.plants = plants
        self._exact = set(plants or ())
        self._loose = _by_key({plant: plant for plant in plants or ()})
        self._renames = _read_renames(options.names)
        self._loose_renames = _by_key(self._renames)

    def renamed(self, name: object) -> str:
        text = text_of(name)
        if not self._renames or not text:
            return text
        return self._renames.get(text, self._loose_renames.get(key(text), text))

    def plant(self, name: str) -> str | None:
        if self.plants is None or name in self._exact:
            return name or None
        return self._loose.get(key(name))

    def plant_and_role(self, name: str) -> tuple[str, str] | None:
        if self.plants is None:
            return _split_role(name) if name else None
        if plant := self.plant(name):
            return plant, "value"
        whole = key(name)
        for word, role in ROLE_OF.items():
            for rest in (whole.removesuffix(word), whole.removeprefix(word)):
                if rest in self._loose:
                    return self._loose[rest], role
        return None

    def plant_in(self, heading: object, pattern: str) -> str | None:
        """The plant whose name stands in the heading where the pattern has its first `*`."""
        spelt = re.escape(_plain(pattern)).replace(r"\*", "(.+)", 1).replace(r"\*", ".*", 1)
        found = re.fullmatch(spelt, _plain(text_of(heading)), re.IGNORECASE)
        return self.plant(self.renamed(found[1].strip())) if found else None


def _plain(name: str) -> str:
    return re.sub(_IN_MW, "", " ".join(name[:_LONGEST_NAME].split()))


def _split_role(heading: str) -> tuple[str, str]:
    name = re.sub(_IN_MW, "", heading[:_LONGEST_NAME]).rstrip()
    after, before = (
        rf"(?P<plant>.+?)[ _.:-]+({_ROLE_WORD})",
        rf"({_ROLE_WORD})[ _.:-]+(?P<plant>.+)",
    )
    for form, role_at in ((after, 2), (before, 1)):
        if found := re.fullmatch(form, name, re.IGNORECASE | re.ASCII):
            return found["plant"], ROLE_OF[key(found[role_at])]
    return name or heading, "value"


def _by_key(names: Mapping[str, str]) -> dict[str, str]:
    """Where that tells the names apart."""
    counts = Counter(map(key, names))
    return {key(name): to for name, to in names.items() if counts[key(name)] == 1 and key(name)}


def _read_renames(names: object) -> dict[str, str]:
    if names is None or isinstance(names, Mapping):
        return {text_of(name): text_of(to) for name, to in (names or {}).items()}
    if isinstance(names, str) and "=" in names:
        return _pairs([item.rsplit("=", 1) for item in re.findall(r"([^=]*=[^,]*|.+),?", names)])
    path = Path(str(names))
    with reading(path):
        text = unicode_text(read_members(path, _LARGEST_MAP_MB)[0].content)
        if text is None:
            raise InputError.of("", "is not UTF-8 or UTF-16")
        lines = [
            line for line in text.splitlines() if line.strip() and not line.startswith(COMMENT)
        ]
        separator = next((each for each in "\t;," if each in "".join(lines[:1])), "=")
        try:
            return _pairs(list(csv.reader(lines, delimiter=separator, skipinitialspace=True)))
        except csv.Error as error:
            raise InputError.of("--names", str(error)) from None


def _pairs(rows: list[list[str]]) -> dict[str, str]:
    renames: dict[str, str] = {}
    for row in rows:
        cells = [cell.strip() for cell in row if cell.strip()]
        if len(cells) != 2:
            reason = f"{' '.join(row)[:60]!r} is not a name in the table and then a plant id"
            raise InputError.of("--names", reason)
        if renames.setdefault(cells[0], cells[1]) != cells[1]:
            raise InputError.of("--names", f"{cells[0]!r} is given two plant ids")
    return renames
