"""Lines, switching devices and FACTS devices."""

from gridpab.files.networks.draft import Row
from gridpab.files.networks.psse.assembly import Assembly
from gridpab.files.networks.psse.records import Record

# PSS/E's own reactance for a line that stands for a closed switch.
_SWITCH_PU = 0.0001
_END_SHUNTS = {
    "from_conductance_pu": "GI",
    "from_susceptance_pu": "BI",
    "to_conductance_pu": "GJ",
    "to_susceptance_pu": "BJ",
}
_BYPASSED, _FIXED_IMPEDANCE = 2, 3
_HOLDS_POWER = (1, 5, 6)


def add_branches(assembly: Assembly, section: str) -> None:
    is_line = section == "branch"
    rating_sets = {each.text("RSETNAM"): each for each in assembly.case.records("rating set")}

    def identify(record: Record) -> str:
        ends = f"{record.bus('I')}-{record.bus('J')}"
        return f"{'L' if is_line else 'S'}-{ends}-{record.text('CKT', '1')}"

    def add(record: Record, id: str) -> None:
        start, end = assembly.bus(record, "I"), assembly.bus(record, "J")
        # A switching device of status 2 is stuck closed.
        is_on = record.code("STAT", 1, range(2 if is_line else 3)) > 0
        if is_line:
            model = _line(assembly, record, id)
        else:
            model = {"resistance_pu": 0.0, "reactance_pu": record.number("X", _SWITCH_PU)}
        if (rating_set := record.text("RSETNAM")) and rating_set not in rating_sets:
            raise record.fault("RSETNAM", f"{rating_set!r} is not in the rating set data")
        model |= assembly.ratings(id, rating_sets[rating_set] if rating_set else record)
        circuit = record.text("CKT", "1")
        name = record.text("NAME")
        if "NAME" not in record.columns and (start.name or end.name):
            name = f"{start.name}_{end.name}_{circuit}"
        assembly.draft.add_branch(id, name, start.number, end.number, in_service=is_on, **model)
        if is_on:
            assembly.connect("B", circuit, start, end)

    assembly.read(section, identify, add)


def _line(assembly: Assembly, record: Record, id: str) -> Row:
    model = {
        "resistance_pu": record.loose("R"),
        "reactance_pu": record.number("X", None) or _SWITCH_PU,
        "charging_pu": record.loose("B"),
    }
    # Writers that keep the layout of version 35 have the metered end here, and the length next.
    if record.loose("BP") == 1 and record.written("MET") in ("1", "2"):
        assembly.draft.note_on(id, "Bypassed lines are read as closed switches")
        model |= {"resistance_pu": 0.0, "reactance_pu": _SWITCH_PU}
    return model | {key: record.loose(name) for key, name in _END_SHUNTS.items()}


def add_facts_devices(assembly: Assembly) -> None:
    draft = assembly.draft

    def add(device: Record, id: str) -> None:
        if not (mode := device.code("MODE", 1, range(9))):
            return
        name, start = device.text("NAME"), assembly.bus(device)
        end = assembly.bus(device, "J") if device.bus("J", 0) else None
        if assembly.is_out(start.number) or (end and assembly.is_out(end.number)):
            return
        holding: Row = {}
        if device.loose("SHMX", 9999):
            set_pu, regulated = device.loose("VSET", 1.0), device.loose("FCREG")
            holding["v_pu"] = assembly.converter_pu(id, start, set_pu, regulated)
        if end and mode in _HOLDS_POWER:
            p_mw, q_mvar = device.number("PDES"), device.loose("QDES")
            sending, arriving = holding or {"q_mvar": -q_mvar}, {"q_mvar": q_mvar}
            draft.add_dc_line(id, name, start.number, end.number, p_mw, p_mw, sending, arriving)
            draft.note_on(id, "Series FACTS devices that hold a power are read as DC lines")
            return
        if end and mode not in (_BYPASSED, _FIXED_IMPEDANCE):
            reason = "holds a series voltage, which sets no known power; replace it by a branch"
            raise device.fault(f"FACTS device {name!r}", reason)
        if end:
            is_bypassed = mode == _BYPASSED
            series = {
                "resistance_pu": 0.0 if is_bypassed else device.loose("SET1"),
                "reactance_pu": _SWITCH_PU if is_bypassed else device.number("SET2"),
                "rating_mw": device.rating("IMX"),
            }
            draft.add_branch(id, name, start.number, end.number, **series)
        if holding:
            draft.add_injection(id, name, start.number, 0.0, **holding)

    assembly.read("FACTS device", lambda each: f"FACTS-{each.text('NAME')}", add, ("MODE", 1))
