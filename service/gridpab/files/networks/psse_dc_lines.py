"""The two-terminal and VSC DC lines of a RAW file, as the power at each end.

They are read from the records because pypowsybl can turn a VSC line's power round.
"""

from collections.abc import Iterator, Set

from gridpab.files.networks.draft import Draft
from gridpab.files.networks.psse_records import RawFile, Record

_CURRENT_CONTROL = 2
_HOLDS_VOLTAGE, _HOLDS_POWER = 1, 2


def add_dc_lines(draft: Draft, raw: RawFile, disconnected: Set[int]) -> None:
    for line, rectifier, inverter in _live(raw.records("two-terminal DC"), 0, disconnected):
        setting, kv = line.number(3), line.number(4)
        p_mw = abs(setting) * (kv / 1000 if line.number(1) == _CURRENT_CONTROL else 1)
        loss_mw = line.number(2) * (p_mw / kv) ** 2
        # A negative setting is the power at the inverter.
        ends_mw = (p_mw + loss_mw, p_mw) if setting < 0 else (p_mw, p_mw - loss_mw)
        name = line.text(0)
        draft.add_dc_line(
            f"TwoTerminalDc-{name}", name, rectifier.bus(0), inverter.bus(0), *ends_mw
        )
    for line, *converters in _live(raw.records("VSC DC"), 1, disconnected):
        if all(each.number(1) for each in converters):
            _add_vsc_line(draft, line, converters)


def _live(
    records: list[Record], default_mode: int, disconnected: Set[int]
) -> Iterator[tuple[Record, Record, Record]]:
    for line, first, second in zip(records[::3], records[1::3], records[2::3], strict=True):
        if line.number(1, default_mode) and disconnected.isdisjoint((first.bus(0), second.bus(0))):
            yield line, first, second


def _add_vsc_line(draft: Draft, line: Record, converters: list[Record]) -> None:
    """DCSET is the MW that a converter feeds into its bus, or else the kV that it holds."""
    other, setter = sorted(converters, key=lambda each: each.number(1))
    name, set_mw, other_setting = line.text(0), setter.number(3), other.number(3)
    modes = other.number(1), setter.number(1)
    if modes == (_HOLDS_VOLTAGE, _HOLDS_POWER) and other_setting > 0:
        current_ka = abs(set_mw) / other_setting
        losses_kw = (
            max(each.number(5) + each.number(6) * 1000 * current_ka, each.number(7))
            for each in converters
        )
        other_mw = -set_mw - line.number(2) * current_ka**2 - sum(losses_kw) / 1000
    elif modes == (_HOLDS_POWER, _HOLDS_POWER) and set_mw * other_setting <= 0:
        other_mw = other_setting
    else:
        reason = "its power is unclear; give one converter TYPE 1 with its kV, and the other TYPE 2"
        draft.refuse(f"VSC DC line {name!r}", reason)
        return
    (drawn_mw, start), (fed_mw, end) = sorted([(set_mw, setter.bus(0)), (other_mw, other.bus(0))])
    draft.add_dc_line(f"VscDcTransmissionLine-{name}", name, start, end, -drawn_mw, fed_mw)
