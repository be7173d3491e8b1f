"""Solves the resistive network of a multi-terminal DC line."""

import numpy as np

from gridpab.arrays import Floats
from gridpab.files.networks.psse.records import Record

_MOST_RECORDS = 100
_MOST_STEPS = 100
_LEAST_OHM = 1e-6


def converter_states(line: Record, *, is_by_current: bool) -> list[tuple[float, float]]:
    """The kV across each converter, and the MW that it draws from its AC bus.

    One converter of each pole holds SETVL in kV. For the others it is MW or amperes, and is
    above 0 at a rectifier.
    """
    if any(len(records) > _MOST_RECORDS for records in line.parts.values()):
        raise line.fault("", f"has more than {_MOST_RECORDS} converters, DC buses or links")
    converters = line.parts["DC converter"]
    conductance, incidence = _circuit(line)
    setting = np.array([each.number("SETVL") for each in converters])
    holders = line.bus("VCONV"), line.bus("VCONVN", 0)
    holds = np.array([each.bus() in holders for each in converters], dtype=bool)
    if not holds.any() or (setting[holds] <= 0).any():
        raise line.fault("VCONV", "must be the bus of a converter whose SETVL is its kV")
    # The unknowns are the voltages of the DC buses, and the currents of the holding converters.
    held = incidence[:, holds]
    system = np.block([[conductance, -held], [held.T, np.zeros((holds.sum(), holds.sum()))]])
    kv = np.full(len(converters), setting[holds].max())
    with np.errstate(all="ignore"):
        inverse = np.linalg.pinv(system, rcond=1e-14)
        for _ in range(_MOST_STEPS):
            current_ka = ~holds * setting / (1000 if is_by_current else kv)
            known = np.r_[incidence @ current_ka, setting[holds]]
            solution = inverse @ known
            before_kv, kv = kv, incidence.T @ solution[: len(conductance)]
            if np.abs(kv - before_kv).max() < 1e-9:
                break
        is_solved = np.allclose(system @ solution, known, atol=1e-4) and np.allclose(kv, before_kv)
    if not is_solved or not (kv > 0).all():
        raise line.fault("", "its DC network cannot carry its set points")
    current_ka[holds] = solution[len(conductance) :]
    return list(zip(kv.tolist(), (kv * current_ka).tolist(), strict=True))


def _circuit(line: Record) -> tuple[Floats, Floats]:
    """The conductances between the DC buses, and where each converter drives its current in."""
    buses, converters = line.parts["DC bus"], line.parts["DC converter"]
    row_of = {bus.bus("IDC"): row for row, bus in enumerate(buses)}

    def row(record: Record, name: str) -> int:
        if record.bus(name) not in row_of:
            raise record.fault(name, "is not one of the line's DC buses")
        return row_of[record.bus(name)]

    conductance = np.zeros((len(buses), len(buses)))
    for link in line.parts["DC link"]:
        ends = np.zeros(len(buses))
        ends[row(link, "IDC")] += 1
        ends[row(link, "JDC")] -= 1
        conductance += np.outer(ends, ends) / max(link.number("RDC", None), _LEAST_OHM)
    incidence = np.zeros((len(buses), len(converters)))
    at_ac_bus = {bus.bus("I", 0): bus for bus in buses}
    grounded = set()
    for column, converter in enumerate(converters):
        if (bus := at_ac_bus.pop(converter.bus(), None)) is None:
            raise converter.fault("", "has no DC bus of its own")
        pole = -1 if converter.number("CNVCOD", 1) < 0 else 1
        incidence[row(bus, "IDC"), column] = pole
        if bus.bus("IDC2", 0):
            incidence[row(bus, "IDC2"), column] = -pole
            grounded.add(row(bus, "IDC2"))
    for at in grounded:
        # A second bus that is another converter's first lies between two in series.
        if not buses[at].bus("I", 0):
            conductance[at, at] += 1 / max(buses[at].number("RGRND"), _LEAST_OHM)
    return conductance, incidence
