"""A branch as AC flows see it, and what that means for the fields of the network."""

import cmath
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import networkx as nx


@dataclass(frozen=True)
class PiCircuit:
    """In per unit, behind an ideal transformer at its start."""

    series: complex
    tap: float = 1.0
    start_shunt: complex = 0j
    end_shunt: complex = 0j
    shift_deg: float = 0.0

    @classmethod
    def behind(cls, ratio: complex, series: complex, start: complex, end: complex) -> Self:
        return cls(series, abs(ratio), start, end, math.degrees(cmath.phase(ratio)))

    @property
    def ratio(self) -> complex:
        return cmath.rect(self.tap, math.radians(self.shift_deg))

    def fields(self) -> dict[str, float]:
        """Those of a `Branch`."""
        start, end = self.start_shunt, self.end_shunt
        half_charging = start.imag if start.imag == end.imag else 0.0
        return {
            "resistance_pu": self.series.real,
            "reactance_pu": self.series.imag,
            "tap": self.tap,
            "shift_deg": self.shift_deg,
            "charging_pu": 2 * half_charging,
            "from_conductance_pu": start.real,
            "from_susceptance_pu": start.imag - half_charging,
            "to_conductance_pu": end.real,
            "to_susceptance_pu": end.imag - half_charging,
        }

    def powers(self, start_v: complex, end_v: complex) -> tuple[complex, complex]:
        """What flows in at each end. The series impedance must not be 0."""
        inner_v = start_v / self.ratio
        current = (inner_v - end_v) / self.series
        return (
            inner_v * (current + self.start_shunt * inner_v).conjugate(),
            end_v * (self.end_shunt * end_v - current).conjugate(),
        )

    def open_ended_susceptance(self, *, fed_at_start: bool) -> float:
        """What the branch still supplies at 1 pu to the one bus that it is connected to."""
        near, far = self.start_shunt, self.end_shunt
        if not fed_at_start:
            near, far = far, near
        admittance = near + far / (1 + far * self.series or math.nan)
        return admittance.imag / (self.tap**2 if fed_at_start else 1.0)


def outside_loops(ideal: Iterable[tuple[object, object]]) -> set[frozenset[object]]:
    """The ends of those ideal connections whose flow no loop of others leaves undetermined."""
    return {frozenset(ends) for ends in nx.bridges(nx.MultiGraph(list(ideal)))}
