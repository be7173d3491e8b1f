"""The words that PSS/E's .con, .mon and .sub files share."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gridpab.errors import InputError
from gridpab.files.contingencies.elements import Elements, SwitchedCircuit
from gridpab.files.contingencies.entries import UnusableError
from gridpab.lazy import lazy

NO_END = "it has no END; is the file cut short?"
# A quote closes only before a space, since names such as 'O'DONNELL' are not escaped.
_WORD = re.compile(r"""(['"])(.*?)\1(?![^\s,/])|(/.*)|([^\s,/]+)""")
_LONGEST_LINE = 2000
_SYNONYMS = {
    **dict.fromkeys(("TRIP", "DISCONNECT"), "OPEN"),
    **dict.fromkeys(("LINE", "LINES", "BRANCHES"), "BRANCH"),
    **{"CIRCUIT": "CKT", "MACHINE": "UNIT", "SYSTEM": "SUBSYSTEM", "TIES": "TIE"},
}
# A bus is told from its name by its form, so these switches change nothing.
_MODES = ("BUSNUMBERS", "BUSNAMES", "BRANCHNAMES")


class Statement(NamedTuple):
    """`words` are in capitals, with one spelling for each keyword. `written` are as in the file."""

    line: int
    words: list[str]
    written: list[str]

    @property
    def text(self) -> str:
        return " ".join(self.written)[:100]

    @property
    def is_end(self) -> bool:
        return self.words == ["END"]


def statements(text: str) -> Iterator[Statement]:
    for number, line in enumerate(text.split("\n"), 1):
        if re.match(r"(?i)\s*(COM\b|[/#!@]|$)", line):
            continue
        if len(line) > _LONGEST_LINE:
            raise InputError.of(f"line {number}", f"is longer than {_LONGEST_LINE:,} characters")
        written = [found[4] or found[2].strip() for found in _WORD.finditer(line) if not found[3]]
        words = [_SYNONYMS.get(word, word) for word in map(str.upper, written)]
        if words and not (len(words) == 1 and words[0] in _MODES):
            yield Statement(number, words, written)


def number(word: str) -> float:
    if not re.fullmatch(r"[0-9]{1,15}(\.[0-9]*)?|\.[0-9]+", word):
        raise UnusableError(f"{word[:40]!r} is not a number")
    return float(word)


class PsseElements(Elements):
    """Finds elements as PSS/E names them."""

    def numbered(self, word: str) -> int:
        """A bus, from its number or from its name with or without its voltage."""
        if re.fullmatch(r"[0-9]{1,15}", word):
            return self.bus(int(word))
        squeezed = "".join(word.split())
        rows = list(self._by_name.get(squeezed, []))
        # The voltage follows twelve characters of name without a space, so it may start anywhere.
        for cut in range(max(len(squeezed) - 10, 1), len(squeezed)):
            if re.fullmatch(r"[0-9]+\.?[0-9]*", kv := squeezed[cut:]):
                named = self._by_name.get(squeezed[:cut], [])
                rows += [row for row in named if self.network.buses[row].base_kv == float(kv)]
        if len(rows) != 1:
            raise UnusableError(f"{'more than one' if rows else 'no'} bus is named {word[:40]!r}")
        return rows[0]

    def circuit(self, words: Sequence[str]) -> tuple[SwitchedCircuit, int]:
        """Of `FROM BUS 1 TO BUS 2 CKT 1`, or of `1 2 1`; also gives the bus that stands first."""
        ends = [word for word in words if word not in ("BRANCH", "FROM", "AT", "TO", "BUS")]
        if "CKT" in ends:
            count = ends.index("CKT")
            label = ends[count + 1 :]
        else:
            # Without TO, the last of three or four numbers is the circuit.
            count = words.count("TO") + 1 if "TO" in words else max(len(ends) - 1, 2)
            label = ends[count:] or ["1"]
        if count not in (2, 3) or len(ends) < count or len(label) != 1:
            raise UnusableError(f"{' '.join(words)[:60]!r} does not name a branch")
        buses = [self.numbered(each) for each in ends[:count]]
        return self.between(buses, label[0]), buses[0]

    @lazy
    def _by_name(self) -> dict[str, list[int]]:
        found = defaultdict(list)
        for row, bus in enumerate(self.network.buses):
            if bus.name:
                found["".join(bus.name.upper().split())].append(row)
        return found
