"""What the readers of all sections share: the buses, and the fate of a faulty record."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from gridpab.errors import InputError
from gridpab.files.networks.draft import PLACEHOLDER_LIMIT, Draft, Row
from gridpab.files.networks.psse.records import PsseCase, Record

LOAD_BUS, SWING, DISCONNECTED = 1, 3, 4
AT_SET_POINT_PU = 1e-4
_PLACEHOLDER_NOTE = "The third rating is a placeholder, so the first holds after a contingency too"
_REMOTE_NOTE = "For AC flows, these hold their own bus at the file's voltage, not a remote one"

# A piece of equipment as the substation data name it: a letter, all its buses and its id.
Equipment = tuple[str, frozenset[int], str]


@dataclass(frozen=True)
class RawBus:
    number: int
    name: str
    code: int
    kv: float
    v_pu: float


class Assembly:
    def __init__(self, case: PsseCase, draft: Draft) -> None:
        self.case, self.draft = case, draft
        self.buses: dict[int, RawBus] = {}
        self._held_pu: dict[int, float] = {}
        self.live: set[tuple[int, Equipment]] = set()

    def read(
        self,
        section: str,
        identify: Callable[[Record], str],
        add: Callable[[Record, str], None],
        status: tuple[str, int] = ("STAT", 1),
    ) -> None:
        """Equipment that is switched off carries nothing, so a fault in it only leaves it out.

        `add` must raise its InputError before it adds anything. `status` is a name and its default.
        """
        records = self.case.records(section)
        # In PSS/E a later record replaces an earlier one with its id.
        last: dict[str, Record] = {}
        for record in records:
            with suppress(InputError):
                last[identify(record)] = record
        for record in records:
            try:
                id = identify(record)
                if last[id] is not record:
                    reason = f"is used twice, again on {last[id].place}; give each its own id"
                    raise InputError.of(f"{record.place}, {id}", reason)
                self.draft.locate(id, record.place)
                add(record, id)
            except InputError as error:
                (fault,) = error.faults
                if not fault.field:
                    raise
                if self._is_idle(record, status):
                    self.draft.note_on(fault, "Left out equipment that is switched off and faulty")
                else:
                    self.draft.refuse(fault.field, fault.reason)

    def _is_idle(self, record: Record, status: tuple[str, int]) -> bool:
        if record.loose(*status) == 0:
            return True
        ends = [record, *record.parts.get("converter", []), *record.parts.get("VSC converter", [])]
        numbers = (each.loose(name) for each in ends for name in "IJK")
        out = [self.is_out(number) for number in numbers if number]
        # A three-winding transformer works on without one of its buses.
        return sum(out) > (len(out) == 3)

    def known_bus(self, number: float) -> RawBus | None:
        return self.buses.get(abs(int(number))) if number % 1 == 0 else None

    def is_out(self, number: float) -> bool:
        bus = self.known_bus(number)
        return bus is not None and bus.code == DISCONNECTED

    def bus(self, record: Record, name: str = "I") -> RawBus:
        if (number := record.bus(name)) not in self.buses:
            raise record.fault(name, f"bus {number} is not in the bus data")
        return self.buses[number]

    def connect(self, letter: str, id: str, *buses: RawBus, open_at: int | None = None) -> None:
        """Books equipment in service, for the check of the substation data."""
        equipment = letter, frozenset(bus.number for bus in buses), id
        live = [bus for at, bus in enumerate(buses) if bus.code != DISCONNECTED and at != open_at]
        if len(live) >= min(len(buses), 2):
            self.live.update((bus.number, equipment) for bus in live)

    def ratings(self, id: str, record: Record) -> Row:
        rating_mw, emergency_mw = record.rating("RATE1"), record.rating("RATE3")
        if emergency_mw >= PLACEHOLDER_LIMIT:
            emergency_mw = 0.0
            if rating_mw:
                self.draft.note_on(id, _PLACEHOLDER_NOTE)
        return {"rating_mw": rating_mw, "emergency_rating_mw": emergency_mw}

    def converter_pu(self, id: str, bus: RawBus, set_pu: float, regulated_bus: float) -> float:
        """The file has no reactive output for a converter, so only the voltage shows a limit."""
        is_flat_start = bus.v_pu == 1
        if abs(bus.v_pu - set_pu) > AT_SET_POINT_PU and not is_flat_start:
            self.draft.note_on(
                id, "For AC flows, converters off their set point hold the file's voltage"
            )
            set_pu = bus.v_pu
        return self.held_pu(id, bus, set_pu, regulated_bus)

    def held_pu(self, id: str, bus: RawBus, set_pu: float, regulated_bus: float) -> float:
        """The voltage that a regulator holds at its own bus. The first on a bus decides."""
        if abs(regulated_bus) not in (0, bus.number):
            self.draft.note_on(id, _REMOTE_NOTE)
            set_pu = bus.v_pu
        return self._held_pu.setdefault(bus.number, set_pu)
