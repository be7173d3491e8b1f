"""What can be wrong with a base point, whatever the network."""

from gridpab.errors import Fault
from gridpab.grid.model import duplicate_faults
from gridpab.messages.base_point import MOST_PLANTS, BasePoint
from gridpab.model.units import UnitTable, units_of


def base_point_faults(base_point: BasePoint, units: UnitTable | None = None) -> list[Fault]:
    """`units` spares reading them again."""
    units = units or units_of(base_point)
    taken = set(units.id)
    faults = duplicate_faults("units", units.id) if len(taken) < len(units.id) else []
    faults += duplicate_faults("plants", (plant.id for plant in base_point.plants))
    faults += duplicate_faults("interfaces", (each.id for each in base_point.interfaces))
    if isinstance(base_point.contingencies, list):
        faults += duplicate_faults("contingencies", (c.id for c in base_point.contingencies))
        faults += [
            Fault(f"contingencies[{row}].branches", "needs at least one branch, unit or link")
            for row, each in enumerate(base_point.contingencies)
            if not (each.branches or each.units or each.links)
        ]
    if base_point.loads is not None and base_point.load_scale is not None:
        faults.append(Fault("load_scale", "give either loads or load_scale, not both"))

    for row, plant in enumerate(base_point.plants):
        if plant.id in taken:
            faults.append(Fault(f"plants[{row}].id", f"duplicate: {plant.id!r} is also a unit"))
        if plant.capacity_mw is not None and not 0 <= plant.forecast_mw <= plant.capacity_mw:
            reason = f"{plant.forecast_mw:g} is not between 0 and capacity_mw {plant.capacity_mw:g}"
            faults.append(Fault(f"plants[{row}].forecast_mw", reason))

    zone_ids = [zone.id for zone in base_point.uncertain_loads]
    faults += duplicate_faults("uncertain_loads", zone_ids)
    kinds = dict.fromkeys(taken.intersection(zone_ids), "unit")
    kinds |= {plant.id: "plant" for plant in base_point.plants}
    faults += [
        Fault(f"uncertain_loads[{row}].id", f"duplicate: {name!r} is also a {kinds[name]}")
        for row, name in enumerate(zone_ids)
        if name in kinds
    ]
    if (columns := len(base_point.plants) + len(zone_ids)) > MOST_PLANTS:
        reason = f"with the plants they make {columns} columns, and the most is {MOST_PLANTS}"
        faults.append(Fault("uncertain_loads", reason))

    is_reversed, is_priced = units.min_mw > units.max_mw, base_point.redispatch_budget is not None
    for row, unit in enumerate(base_point.units if is_priced or is_reversed.any() else []):
        if is_reversed[row]:
            faults.append(Fault(f"units[{row}].min_mw", "is above max_mw"))
        if is_priced:
            faults += [
                Fault(f"units[{row}].cost_{way}_per_mw", "is required with redispatch_budget")
                for way, reserve_mw, cost in (
                    ("up", unit.reserve_up_mw, unit.cost_up_per_mw),
                    ("down", unit.reserve_down_mw, unit.cost_down_per_mw),
                )
                if reserve_mw and cost is None
            ]

    ranges = [
        (f"links[{row}].min_mw", "max_mw", each.min_mw, each.max_mw)
        for row, each in enumerate(base_point.links)
    ] + [
        (f"shifters[{row}].min_deg", "max_deg", each.min_deg, each.max_deg)
        for row, each in enumerate(base_point.shifters)
    ]
    faults += [
        Fault(field, f"is above {other}")
        for field, other, low, high in ranges
        if low is not None and high is not None and low > high
    ]

    for row, interface in enumerate(base_point.interfaces):
        low_mw, high_mw = interface.min_mw, interface.max_mw
        if low_mw is None and high_mw is None:
            faults.append(Fault(f"interfaces[{row}]", "needs min_mw or max_mw"))
        elif low_mw is not None and high_mw is not None and low_mw > high_mw:
            faults.append(Fault(f"interfaces[{row}].min_mw", "is above max_mw"))
    return faults
