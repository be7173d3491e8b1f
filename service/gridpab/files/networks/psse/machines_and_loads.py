"""All that stands on a single bus: machines, loads and shunts."""

from collections.abc import Callable

from gridpab.files.networks.psse.assembly import AT_SET_POINT_PU, LOAD_BUS, SWING, Assembly, RawBus
from gridpab.files.networks.psse.records import Record

# Wind control modes from this one on have a fixed reactive output.
_FIXED_POWER_FACTOR = 3
_AT_LIMIT_MVAR = 0.01


def add_machines_and_loads(assembly: Assembly) -> None:
    reader = _SingleBusReader(assembly)
    assembly.read("load", _identifier("L"), reader.add_load)
    assembly.read("fixed shunt", _identifier("SH"), reader.add_fixed_shunt)
    assembly.read("generator", _identifier("G"), reader.add_generator)
    assembly.read("induction machine", _identifier("IM"), reader.add_induction_machine)
    for record in assembly.case.records("switched shunt"):
        reader.add_switched_shunt(record)


def _identifier(letters: str) -> Callable[[Record], str]:
    return lambda record: f"B{record.bus()}-{letters}{record.text('ID', '1')}"


class _SingleBusReader:
    def __init__(self, assembly: Assembly) -> None:
        self._assembly, self._draft = assembly, assembly.draft

    def _live_bus(self, record: Record, letter: str) -> int | None:
        if not record.code("STAT", 1):
            return None
        bus = self._assembly.bus(record)
        self._assembly.connect(letter, record.text("ID", "1"), bus)
        return bus.number

    def add_load(self, record: Record, id: str) -> None:
        if (bus := self._live_bus(record, "L")) is None:
            return
        load_mw = record.number("PL") + record.number("IP") + record.number("YP")
        generated_mw = record.number("DGENP") if record.number("DGENF") else 0.0
        v_pu = self._assembly.buses[bus].v_pu
        load_mvar = record.loose("QL") + record.loose("IQ") * v_pu
        # Unlike the others, YQ is below 0 for an inductive load.
        self._draft.add_demand(id, bus, load_mw, 0.0, load_mvar, record.loose("YQ"))
        if record.number("IP") or record.number("YP"):
            more_mw = (v_pu - 1) * (record.number("IP") + record.number("YP") * (v_pu + 1))
            text = "Loads that follow the voltage are held at 1 pu, though at the file's they draw"
            self._draft.note_on(f"{id} {more_mw:+z,.1f} MW", text)
        if generated_mw or (record.number("DGENF") and record.loose("DGENQ")):
            self._draft.add_injection(id, "", bus, generated_mw, q_mvar=record.loose("DGENQ"))
            self._draft.note_on(id, "The distributed generation of loads is fixed")

    def add_fixed_shunt(self, record: Record, id: str) -> None:
        if (bus := self._live_bus(record, "F")) is not None:
            shunt_mw, shunt_mvar = record.number("GL"), record.loose("BL")
            self._draft.add_demand(id, bus, shunt_mw=shunt_mw, shunt_mvar=shunt_mvar)

    def add_switched_shunt(self, record: Record) -> None:
        """It has no active power, so no fault in it is a reason to refuse the file."""
        if record.loose("STAT", 1) and (shunt_mvar := record.loose("BINIT")):
            if bus := self._assembly.known_bus(record.loose("I")):
                self._draft.add_demand(record.place, bus.number, shunt_mvar=shunt_mvar)
            else:
                self._draft.rule_out_ac(record.place, "these are on no known bus")

    def add_induction_machine(self, record: Record, id: str) -> None:
        if (bus := self._live_bus(record, "I")) is not None:
            self._draft.add_injection(id, "", bus, 0.0 - record.number("PSET", None))
            text = "Induction machines are fixed at PSET, without losses or reactive power"
            self._draft.note_on(id, text)

    def add_generator(self, record: Record, id: str) -> None:
        bus, p_mw = self._assembly.bus(record), record.number("PG")
        is_on = self._live_bus(record, "M") is not None
        limits = {"min_mw": record.loose("PB", -9999), "max_mw": record.loose("PT", 9999)}
        if not limits["min_mw"] <= limits["max_mw"]:
            limits = {}
            if is_on:
                self._draft.note_on(id, "Ignored the limits of machines without PB at or below PT")
        self._draft.add_generator(
            id,
            "",
            bus.number,
            kind="renewable" if record.loose("WMOD") > 0 else "unit",
            p_mw=p_mw,
            in_service=is_on,
            v_pu=self._held_pu(record, id, bus, is_on),
            q_mvar=record.loose("QG"),
            **limits,
        )

    def _held_pu(self, record: Record, id: str, bus: RawBus, is_on: bool) -> float | None:
        """None for a machine that keeps the reactive output which the file gives it."""
        set_pu, q_mvar = record.loose("VS", 1.0), record.loose("QG")
        least_mvar, most_mvar = record.loose("QB", -9999), record.loose("QT", 9999)
        is_fixed = least_mvar == most_mvar or record.loose("WMOD") >= _FIXED_POWER_FACTOR
        if bus.code == LOAD_BUS or (is_fixed and bus.code != SWING):
            return None
        regulated = self._assembly.known_bus(record.loose("IREG")) or bus
        if not is_on or self._assembly.is_out(bus.number):
            return set_pu if regulated is bus else bus.v_pu
        if record.text("DROOPNAME"):
            self._draft.note_on(id, "For AC flows, machines with a droop hold the file's voltage")
            set_pu, regulated = bus.v_pu, bus
        short_pu = set_pu - regulated.v_pu
        limit_mvar = most_mvar if short_pu > 0 else least_mvar
        is_at_limit = abs(short_pu) > AT_SET_POINT_PU and abs(q_mvar - limit_mvar) < _AT_LIMIT_MVAR
        if is_at_limit and bus.code != SWING:
            self._draft.note_on(id, "For AC flows, machines at a reactive limit stay there")
            return None
        return self._assembly.held_pu(id, bus, set_pu, regulated.number)
