"""Builds the network of a PSS/E case: its buses here, and all else section by section."""

from gridpab.files.networks.draft import Draft, bus_groups
from gridpab.files.networks.psse.assembly import DISCONNECTED, SWING, Assembly, RawBus
from gridpab.files.networks.psse.branches import add_branches, add_facts_devices
from gridpab.files.networks.psse.dc_lines import add_dc_lines
from gridpab.files.networks.psse.machines_and_loads import add_machines_and_loads
from gridpab.files.networks.psse.records import PsseCase, Record
from gridpab.files.networks.psse.substations import check_substations
from gridpab.files.networks.psse.transformers import add_transformers
from gridpab.messages.network import Network


def from_psse(case: PsseCase, name: str) -> Network:
    draft = Draft(name, case.base_mva)
    for note in case.notes:
        draft.note(note)
    assembly = Assembly(case, draft)
    assembly.read("bus", lambda bus: f"bus {bus.bus()}", lambda bus, _: _add_bus(assembly, bus))
    # Else all that stands on a faulty bus would be reported too.
    draft.raise_faults()
    add_branches(assembly, "branch")
    add_transformers(assembly)
    add_branches(assembly, "switching device")
    add_machines_and_loads(assembly)
    add_dc_lines(assembly)
    add_facts_devices(assembly)
    check_substations(assembly)
    if devices := case.records("GNE device"):
        draft.warn(
            f"Ignored the GNE devices from {devices[0].place} on, as only their own programs know "
            "their power. If one in service has any, flows are wrong."
        )
    if case.records("interface"):
        draft.note("Ignored the interface data: only single branches are limited.")
    return draft.finish()


def _add_bus(assembly: Assembly, record: Record) -> None:
    # Some programs mark a machine at its reactive limit with a type of -2.
    code = abs(record.code("IDE", 1, range(-2, 5))) or 1
    bus = RawBus(
        record.bus(), record.text("NAME"), code, record.number("BASKV"), record.loose("VM", 1.0)
    )
    groups = {key: record.loose(key.upper(), 1) for key in ("area", "zone", "owner")}
    assembly.draft.add_bus(
        bus.number,
        bus.name,
        reference=code == SWING,
        in_service=code != DISCONNECTED,
        shunt_mw=record.number("GL"),
        shunt_mvar=record.loose("BL"),
        v_pu=bus.v_pu,
        angle_deg=record.loose("VA"),
        **bus_groups(bus.kv, **groups),
    )
    assembly.buses[bus.number] = bus
