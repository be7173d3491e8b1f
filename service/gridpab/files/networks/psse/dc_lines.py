"""Two-terminal, VSC and multi-terminal DC lines, as the power at each converter."""

import math

from gridpab.files.networks.draft import Row
from gridpab.files.networks.psse.assembly import Assembly, RawBus
from gridpab.files.networks.psse.dc_grid import converter_states
from gridpab.files.networks.psse.records import Record

_CURRENT_CONTROL = 2
_HOLDS_VOLTAGE, _HOLDS_POWER = 1, 2
_HOLDS_POWER_FACTOR = 2
# The DC voltage of a six-pulse bridge without delay, for each kV between its phases.
_BRIDGE_RATIO = 3 * math.sqrt(2) / math.pi


def add_dc_lines(assembly: Assembly) -> None:
    reader = _DcLineReader(assembly)
    for section, prefix, add, default_mode in (
        ("two-terminal DC", "TwoTerminalDc", reader.add_two_terminal, 0),
        ("VSC DC", "VscDcTransmissionLine", reader.add_vsc, 1),
        ("multi-terminal DC", "MultiTerminalDc", reader.add_multi_terminal, 0),
    ):

        def identify(line: Record, prefix: str = prefix) -> str:
            return f"{prefix}-{line.text('NAME')}"

        assembly.read(section, identify, add, ("MDC", default_mode))


class _DcLineReader:
    def __init__(self, assembly: Assembly) -> None:
        self._assembly, self._draft = assembly, assembly.draft

    def _live_buses(self, line: Record, letter: str, converters: list[Record]) -> list[RawBus]:
        """Empty if either end is out of service."""
        buses = [self._assembly.bus(each) for each in converters]
        if any(self._assembly.is_out(bus.number) for bus in buses):
            return []
        for bus in buses:
            self._assembly.connect(letter, line.text("NAME"), bus)
        return buses

    def add_two_terminal(self, line: Record, id: str) -> None:
        mode, converters = line.code("MDC", 0, range(3)), line.parts["converter"]
        if not mode or not (buses := self._live_buses(line, "D", converters)):
            return
        setting, ohm = line.number("SETVL"), line.number("RDC")
        kv = line.positive("VSCHD") if setting else 1.0
        p_mw = abs(setting) * (kv / 1000 if mode == _CURRENT_CONTROL else 1)
        current_ka = p_mw / kv
        loss_mw = ohm * current_ka * current_ka
        # A negative setting is the power at the inverter.
        sent_mw, received_mw = (p_mw + loss_mw, p_mw) if setting < 0 else (p_mw, p_mw - loss_mw)
        inverter_kv = kv - line.loose("RCOMP") * current_ka
        start = _commutated(converters[0], buses[0], inverter_kv + ohm * current_ka, sent_mw)
        end = _commutated(converters[1], buses[1], inverter_kv, -received_mw)
        if any(each.loose("XCAP") for each in converters):
            self._draft.note_on(id, "For AC flows, commutating capacitors are left out")
        ends = buses[0].number, buses[1].number, sent_mw, received_mw
        self._draft.add_dc_line(id, line.text("NAME"), *ends, start, end)

    def add_vsc(self, line: Record, id: str) -> None:
        """DCSET is the MW that a converter feeds into its bus, or else the kV that it holds."""
        converters = line.parts["VSC converter"]
        if not line.code("MDC", 1) or not all(each.whole("TYPE") for each in converters):
            return
        other, setter = converters = sorted(converters, key=lambda each: each.whole("TYPE"))
        if not (buses := self._live_buses(line, "V", converters)):
            return
        set_mw, other_setting = setter.number("DCSET"), other.number("DCSET")
        modes = other.whole("TYPE"), setter.whole("TYPE")
        if modes == (_HOLDS_VOLTAGE, _HOLDS_POWER) and other_setting > 0:
            current_ka = abs(set_mw) / other_setting
            losses_kw = (
                max(
                    each.number("ALOSS") + each.number("BLOSS") * 1000 * current_ka,
                    each.number("MINLOSS"),
                )
                for each in converters
            )
            line_loss_mw = line.number("RDC") * current_ka * current_ka
            other_mw = -set_mw - line_loss_mw - sum(losses_kw) / 1000
        elif modes == (_HOLDS_POWER, _HOLDS_POWER) and set_mw * other_setting <= 0:
            other_mw = other_setting
        else:
            reason = "give one converter TYPE 1 with its kV, and the other TYPE 2"
            raise line.fault("", f"its power is unclear; {reason}")
        (drawn_mw, start, start_ac), (fed_mw, end, end_ac) = sorted(
            (
                (p_mw, bus.number, self._vsc_control(id, converter, bus, p_mw))
                for p_mw, bus, converter in zip((other_mw, set_mw), buses, converters, strict=True)
            ),
            key=lambda each: each[:2],
        )
        name = line.text("NAME")
        self._draft.add_dc_line(id, name, start, end, -drawn_mw, fed_mw, start_ac, end_ac)

    def _vsc_control(self, id: str, converter: Record, bus: RawBus, p_mw: float) -> Row:
        setting = converter.loose("ACSET", 1.0)
        if converter.loose("MODE", 1) != _HOLDS_POWER_FACTOR:
            return {"v_pu": self._assembly.converter_pu(id, bus, setting, converter.loose("VSREG"))}
        is_factor = 0 < abs(setting) <= 1
        return {"q_mvar": p_mw * math.tan(math.acos(setting)) if is_factor else math.nan}

    def add_multi_terminal(self, line: Record, id: str) -> None:
        if not (mode := line.code("MDC", 0, range(3))):
            return
        converters = line.parts["DC converter"]
        buses = [self._assembly.bus(each) for each in converters]
        if any(self._assembly.is_out(bus.number) for bus in buses):
            raise line.fault("", "has a converter on a bus of type 4; block it, or take that out")
        states = converter_states(line, is_by_current=mode == _CURRENT_CONTROL)
        for converter, bus, (kv, drawn_mw) in zip(converters, buses, states, strict=True):
            self._assembly.connect("N", line.text("NAME"), bus)
            reactive = _commutated(converter, bus, kv, drawn_mw)
            self._draft.add_injection(f"{id}-{bus.number}", "", bus.number, -drawn_mw, **reactive)
        self._draft.note_on(id, "Multi-terminal DC lines are fixed injections at their set points")


def _commutated(converter: Record, bus: RawBus, dc_kv: float, drawn_mw: float) -> Row:
    """The reactive power of a line-commutated converter, at the file's voltage and tap.

    Where those give an angle outside its range, the tap moves as far as it can to mend that.
    """
    if drawn_mw == 0:
        return {}
    value = converter.loose
    try:
        current_ka, bridge_kv = abs(drawn_mw) / dc_kv, dc_kv / value("NB", 1)
        commutation_kv = 3 / math.pi * value("XC") * current_ka
        delayed_kv = (
            bridge_kv + commutation_kv + math.copysign(2, drawn_mw) * value("RC") * current_ka
        )
        untapped_kv = _BRIDGE_RATIO * bus.v_pu * value("EBAS") * value("TR", 1)
        least, most = sorted(math.radians(value(name)) for name in ("ANMN", "ANMX"))
        cosine = max(delayed_kv * value("TAP", 1) / untapped_kv, math.cos(most))
        cosine = min(cosine, delayed_kv * max(value("TMX", 1.5), value("TAP", 1)) / untapped_kv)
        angle = math.acos(min(cosine, math.cos(least)))
        end = math.acos(math.cos(angle) * (1 - 2 * commutation_kv / delayed_kv))
        if end - angle < 1e-6:
            return {"q_mvar": -abs(drawn_mw) * math.tan(angle)}
        reactive = 2 * (end - angle) + math.sin(2 * angle) - math.sin(2 * end)
        return {"q_mvar": -abs(drawn_mw) * reactive / (math.cos(2 * angle) - math.cos(2 * end))}
    except (ArithmeticError, ValueError):
        return {"q_mvar": math.nan}
