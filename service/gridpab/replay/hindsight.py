"""Which of the demo's violations had a warning, and whether its plan would have avoided it."""

from collections.abc import Iterator

import numpy as np

from gridpab.messages.alert import Alert
from gridpab.messages.base_point import BasePoint
from gridpab.messages.boundaries import BoundarySet
from gridpab.messages.plan import Plan
from gridpab.phrases import listed
from gridpab.replay.demo import Played
from gridpab.solver.solver import Solver


def hindsight(solver: Solver, played: list[Played]) -> Iterator[str]:
    """A line for each raised `outside_region`, from what was published before its scan."""
    lines = []
    for each in played:
        raised = [o for o in each.outputs if isinstance(o, Alert) and o.state == "raised"]
        if not (alert := next((o for o in raised if o.kind == "outside_region"), None)):
            continue
        start = each.base_point.interval_start
        before = [o for o in each.outputs[: each.outputs.index(alert)] if _is_for(o, start)]
        found = next((o for o in reversed(before) if isinstance(o, BoundarySet)), None)
        chance = found.risk.probability if found and found.risk else None
        is_warned = any(isinstance(o, Alert) and o.kind == "at_risk" for o in before)
        line = f"{start:%H:%M} {'was warned of' if is_warned else 'came without a warning'}"
        line += "." if chance is None else f", at a risk of {chance:.0%}."
        if found and found.plan and found.plan.purchases and alert.error_mw:
            bought = [f"{p.mw:.1f} MW {p.direction} from {p.unit}" for p in found.plan.purchases]
            planned = _with_purchases(each.base_point, found.plan)
            (verdict,) = solver.check(planned, np.array([alert.error_mw]))
            outcome = (
                f"left {verdict.violation_mw:.1f} MW of it" if verdict.outside else "avoided it"
            )
            line += f" Its plan, to buy {listed(bought, 3, last=' and ')}, would have {outcome}."
        lines.append(line)
    if lines:
        yield ""
        yield "The violations, and what the service had published before each:"
        yield from lines


def _is_for(output: object, start: object) -> bool:
    return isinstance(output, Alert | BoundarySet) and output.interval_start == start


def _with_purchases(base_point: BasePoint, plan: Plan) -> BasePoint:
    units = {unit.id: unit for unit in base_point.units}
    for each in plan.purchases:
        field, unit = f"reserve_{each.direction}_mw", units[each.unit]
        units[each.unit] = unit.model_copy(update={field: getattr(unit, field) + each.mw})
    return base_point.model_copy(update={"units": list(units.values())})
