"""The tables of a pypowsybl model, and the buses on which their equipment stands."""

from dataclasses import dataclass
from typing import Any

from gridpab.files.networks.draft import Draft, Row, bus_groups


@dataclass(frozen=True)
class IidmEnd:
    bus: str
    kv: float
    is_connected: bool


class IidmTables:
    """A node-breaker level gives the buses that its closed switches make, and no switches.

    A bus-breaker level keeps its own buses, with its switches between them.
    """

    def __init__(self, model: Any, draft: Draft) -> None:
        self.model, self.draft = model, draft
        self._levels = self.rows("voltage_levels")
        self._substations = self.rows("substations")
        self._added: set[str] = set()
        self._configured: set[str] = set()
        self.solved_pu: dict[str, float] = {}
        self.bus_kv: dict[str, float] = {}
        self._slack_buses = {row["bus_id"] for row in self.extension("slackTerminal")} - {""}
        for table, is_merged in (("bus_breaker_view_buses", False), ("buses", True)):
            for id, row in self.rows(table).items():
                if self.is_node_breaker(row["voltage_level_id"]) == is_merged:
                    self._add_bus(id, row)

    def rows(self, table: str) -> dict[str, Row]:
        frame = getattr(self.model, f"get_{table}")(all_attributes=True)
        return dict(zip(frame.index, frame.to_dict("records"), strict=True))

    def extension(self, name: str) -> list[Row]:
        rows: list[Row] = self.model.get_extensions(name).reset_index().to_dict("records")
        return rows

    def is_node_breaker(self, level: str) -> bool:
        return bool(self._levels[level]["topology_kind"] == "NODE_BREAKER")

    def nominal_kv(self, level: str) -> float:
        return float(self._levels[level]["nominal_v"])

    def regulated_bus(self, row: Row) -> str:
        """Empty if the row names none that is in service."""
        own = row.get("regulated_bus_breaker_bus_id", "")
        return str(own if own in self._configured else row.get("regulated_bus_id", ""))

    def end(self, row: Row, side: int | str = "") -> IidmEnd:
        level = row[f"voltage_level{side}_id"]
        view = "bus" if self.is_node_breaker(level) else "bus_breaker_bus"
        bus, kv = row[f"{view}{side}_id"], self.nominal_kv(level)
        if bus:
            return IidmEnd(bus, kv, bool(row[f"connected{side}"]))
        if (bus := f"{level}-disconnected") not in self._added:
            self._added.add(bus)
            self.draft.add_bus(bus, "", in_service=False, **bus_groups(kv))
        return IidmEnd(bus, kv, False)

    def _add_bus(self, id: str, row: Row) -> None:
        level = self._levels[row["voltage_level_id"]]
        country = self._substations.get(level["substation_id"], {}).get("country", "")
        if not self.is_node_breaker(row["voltage_level_id"]):
            self._configured.add(id)
        self.bus_kv[id] = level["nominal_v"]
        self.solved_pu[id] = row["v_mag"] / level["nominal_v"]
        self.draft.add_bus(
            id,
            row["name"] or row.get("geographicalName", ""),
            reference=row.get("bus_id", id) in self._slack_buses,
            v_pu=self.solved_pu[id],
            angle_deg=row["v_angle"],
            **bus_groups(level["nominal_v"], area=country),
        )
        self.draft.add_demand(id, id, row["fictitious_p0"], load_mvar=row["fictitious_q0"])
