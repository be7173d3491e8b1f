"""PSS/E's subsystems: the groups of buses that .con and .mon files refer to."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gridpab.arrays import Bools, Floats
from gridpab.errors import suggestion
from gridpab.files.contingencies.elements import SwitchedCircuit
from gridpab.files.contingencies.entries import UnusableError
from gridpab.files.contingencies.psse_words import PsseElements, Statement, number
from gridpab.lazy import lazy

# Each keyword's field of a bus, and how many numbers follow it.
_SELECTORS = {
    **{"BUS": ("id", 1), "BUSES": ("id", 2), "AREA": ("area", 1), "AREAS": ("area", 2)},
    **{"ZONE": ("zone", 1), "ZONES": ("zone", 2), "OWNER": ("owner", 1), "OWNERS": ("owner", 2)},
    **{"KV": ("base_kv", 1), "KVRANGE": ("base_kv", 2)},
}


@dataclass
class Group:
    """`buses` is by row. With `flaws`, it may lack some that were meant."""

    buses: Bools
    flaws: list[str] = field(default_factory=list)


@dataclass
class _Definition:
    """The selectors of each JOIN, or of a line outside any, with their places in the file."""

    joins: list[list[tuple[str, Sequence[str]]]] = field(default_factory=list)
    group: Group | None = None


class Subsystems:
    def __init__(self, elements: PsseElements) -> None:
        self._elements = elements
        self._definitions: dict[str, _Definition] = {}

    def read(self, file: str, lines: Sequence[Statement]) -> None:
        """A subsystem is only worked out, and so only judged, when it is used."""
        current, is_joining = None, False
        for statement in lines:
            words, place = statement.words, f"{file} line {statement.line}"
            while words:
                if words[0] == "SUBSYSTEM" and len(words) > 1:
                    current, is_joining = (
                        self._definitions.setdefault(words[1], _Definition()),
                        False,
                    )
                    words = words[2:]
                elif current is None:
                    break
                elif words[0] == "END":
                    is_joining, words = False, words[1:]
                elif words[0] == "JOIN":
                    current.joins.append([])
                    is_joining = True
                    words = words[1 if words[1:2] and words[1] in _SELECTORS else 2 :]
                else:
                    size = 1 + _SELECTORS[words[0]][1] if words[0] in _SELECTORS else len(words)
                    if not is_joining:
                        current.joins.append([])
                    current.joins[-1].append((place, words[:size]))
                    words = words[size:]

    def scope(self, words: Sequence[str]) -> Group:
        """Such as `SUBSYSTEM 'EAST'`, or `AREA 1 IN KVRANGE 100 400`: the buses in all of them."""
        words = [word for word in words if word != "IN"]
        if not words:
            raise UnusableError("it names no subsystem")
        found = Group(np.ones(len(self._elements.network.buses), dtype=bool))
        while words:
            size = 1 + _SELECTORS.get(words[0], ("", 1))[1]
            if words[0] == "SUBSYSTEM" and len(words) > 1:
                named = self._named(words[1])
                found = Group(found.buses & named.buses, found.flaws + named.flaws)
            else:
                found.buses &= self._selected(words[:size])
            words = words[size:]
        return found

    def circuits(self, words: Sequence[str]) -> tuple[list[SwitchedCircuit], list[str]]:
        """Those `BRANCH IN` a scope, or `TIE FROM` one and perhaps `TO` another; and the flaws."""
        by_low_side = words[-1] == "3WLOWVOLTAGE"
        kind, _, *rest = words[: len(words) - by_low_side]
        parted = rest.index("TO") if kind == "TIE" and "TO" in rest else len(rest)
        near = self.scope(rest[:parted])
        far = self.scope(rest[parted + 1 :]) if parted < len(rest) else Group(~near.buses)
        inside, beyond = near.buses.tolist(), far.buses.tolist()

        def belongs(buses: tuple[int, ...]) -> bool:
            if kind == "TIE":
                return any(inside[a] and beyond[b] for a in buses for b in buses if a != b)
            if by_low_side and len(buses) == 3:
                return bool(inside[buses[-1]])
            return all(inside[bus] for bus in buses)

        found = [each for each in self._elements.circuits if belongs(each.buses)]
        return found, near.flaws + far.flaws

    def _named(self, name: str) -> Group:
        if not self._definitions:
            raise UnusableError(f"subsystem {name[:40]!r} needs its .sub file")
        if (definition := self._definitions.get(name)) is None:
            hint = suggestion(name[:40], self._definitions)
            raise UnusableError(f"unknown subsystem {name[:40]!r}{hint}")
        if definition.group is None:
            group = definition.group = Group(np.zeros(len(self._elements.network.buses), bool))
            for join in filter(None, definition.joins):
                # Selectors of one kind add up, and those of different kinds narrow each other.
                by_kind: dict[str, Bools] = {}
                for place, words in join:
                    try:
                        buses, kind = self._selected(words), _SELECTORS[words[0]][0]
                        by_kind[kind] = by_kind.get(kind, False) | buses
                    except UnusableError as error:
                        group.flaws.append(f"{place}: {error}")
                if by_kind:
                    group.buses |= np.all(list(by_kind.values()), axis=0)
            if not (group.buses.any() or group.flaws):
                group.flaws.append(f"subsystem {name[:40]!r} holds no bus")
        return definition.group

    def _selected(self, words: Sequence[str]) -> Bools:
        text = " ".join(words)[:60]
        if words[0] not in _SELECTORS or len(words) != 1 + _SELECTORS[words[0]][1]:
            raise UnusableError(f"{text!r} is not understood")
        if words[0] == "BUS":
            return np.isin(np.arange(len(self._values["id"])), self._elements.numbered(words[1]))
        values = self._values[_SELECTORS[words[0]][0]]
        buses: Bools = (number(words[1]) <= values) & (values <= number(words[-1]))
        if not buses.any():
            raise UnusableError(f"the network has no bus in {text}")
        return buses

    @lazy
    def _values(self) -> dict[str, Floats]:
        buses = self._elements.network.buses
        columns = {key: [getattr(bus, key) for bus in buses] for key, _ in _SELECTORS.values()}
        return {
            key: np.array([None if isinstance(each, str) else each for each in column], dtype=float)
            for key, column in columns.items()
        }
