"""One row of a pandapower table, read cell by cell so that a bad cell is reported by name."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gridpab.errors import InputError
from gridpab.files.networks.draft import Draft

_FLAGS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


@dataclass(frozen=True)
class Element:
    table: str
    index: int
    values: Mapping[Hashable, Any]
    draft: Draft

    @property
    def id(self) -> str:
        return f"{self.table}-{self.index}"

    @property
    def name(self) -> str:
        return self.text("name")

    @property
    def in_service(self) -> bool:
        return self.flag("closed" if self.table == "switch" else "in_service", True)

    def text(self, column: str) -> str:
        value = self.values.get(column)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        return "" if value is None else str(value).strip()

    def flag(self, column: str, default: bool) -> bool:
        text = self.text(column)
        if text and text.lower() not in _FLAGS:
            self.draft.refuse(self.id, f"{column} must be true or false, not {text[:40]!r}")
        return _FLAGS.get(text.lower(), default)

    def number(self, column: str, default: float | None = None) -> float:
        """Without a default, an element in service must have the value."""
        value = self.values.get(column)
        if value is None:
            if default is None and self.in_service:
                self.draft.refuse(self.id, f"{column} is missing")
            return math.nan if default is None else default
        try:
            return float(value)
        except (TypeError, ValueError):
            self.draft.refuse(self.id, f"{column} must be a number, not {str(value)[:40]!r}")
            return math.nan

    def ac_number(self, column: str, default: float = math.nan) -> float:
        """NaN for a bad cell, which rules out AC flows but leaves the net fit for DC."""
        value = self.values.get(column)
        try:
            return default if value is None else float(value)
        except (TypeError, ValueError):
            return math.nan

    def bus(self, column: str = "bus") -> int:
        """Also reads the index of any other element."""
        value = self.number(column, math.nan)
        if not value.is_integer():
            self.draft.refuse(self.id, f"{column} must be an index")
            return -1
        return int(value)


def elements(net: Mapping[str, Any], table: str, draft: Draft) -> Iterator[Element]:
    frame = net.get(table)
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        return
    indices = pd.to_numeric(pd.Series(frame.index), errors="coerce").tolist()
    for position, index in enumerate(indices):
        if not float(index).is_integer():
            reason = f"its index must be a whole number, not {str(frame.index[position])[:40]!r}"
            raise InputError.of(f"{table}, row {position + 1} under the header", reason)
    cells = frame.astype(object).to_numpy(copy=True)
    cells[frame.isna().to_numpy()] = None
    columns = list(frame.columns)
    for index, row in zip(indices, cells.tolist(), strict=True):
        yield Element(table, int(index), dict(zip(columns, row, strict=True)), draft)


class NetReader:
    """What the readers of a net's branches and of its other elements share."""

    def __init__(self, net: Mapping[str, Any], draft: Draft) -> None:
        self._net, self._draft = net, draft
        self._buses = {bus.index: bus for bus in self._elements("bus")}

    def _elements(self, table: str) -> Iterator[Element]:
        return elements(self._net, table, self._draft)

    def _active(self, table: str) -> Iterator[Element]:
        return (each for each in self._elements(table) if each.in_service)

    def _base_kv(self, element: Element, column: str, *, is_needed: bool = True) -> float:
        """NaN where the bus is unknown, which is reported later, or has no voltage level."""
        bus = self._buses.get(element.bus(column))
        if bus is not None and bus.number("vn_kv", 0.0) > 0:
            return bus.number("vn_kv")
        if is_needed and bus is not None and bus.in_service and element.in_service:
            self._draft.refuse(
                element.id, f"bus {bus.index} has no vn_kv above 0, so ohms have no per-unit value"
            )
        return math.nan

    def _base_ohm(self, base_kv: float) -> float:
        return base_kv**2 / self._draft.base_mva
