"""Snapshots of a service, made from real solves, for testing the status page."""

from datetime import UTC, datetime, timedelta

import numpy as np

from gridpab.area.standing import Standing, Working
from gridpab.messages.alert import Alert
from gridpab.messages.base_point import BasePoint
from gridpab.messages.network import Network
from gridpab.runtime.status import IntervalSummary, LivePoint, Status, WindowSample
from gridpab.solver.solver import Solver
from gridpab.solver.types import Options
from testkit.grids import START, triangle, unit

HOSTILE = [
    "<script>document.title='pwned'</script><img src=x onerror=alert(1)>",
    "\"'></text></svg><h1 class=word>INSIDE</h1>{{7*7}}&amp;\u202eEDISNI\x1b[2J\n",
    "W" * 256,
]


def snapshot(network, base_point, errors_mw, live_mw, **options):
    now, start = datetime.now(UTC), base_point.interval_start
    solver, live_mw = Solver(network), np.array(live_mw, dtype=float)
    result = solver.solve(base_point, errors_mw, Options(**options))
    found, rows = result.boundary_set, np.arange(len(errors_mw))
    verdict = solver.check(base_point, live_mw[None])[0]
    margin = None if verdict.outside else solver.margin(base_point, live_mw)
    alerts = []
    if verdict.outside:
        alerts.append(
            Alert(
                id="1",
                episode="1",
                area="north",
                kind="outside_region",
                state="raised",
                severity="critical",
                summary=verdict.boundary.cause,
                observed_at=start,
                raised_at=start,
                advice=verdict.advice,
            )
        )
    earlier = IntervalSummary(
        start=start - timedelta(minutes=5),
        interval_s=300,
        live_points=0,
        live_outside=0,
        worst_violation_mw=0,
    )
    present = IntervalSummary(
        start=start,
        interval_s=300,
        live_points=1,
        live_outside=int(verdict.outside),
        worst_violation_mw=verdict.violation_mw,
        boundaries=len(found.boundaries),
        window_total=found.odps.total,
        window_outside=found.odps.outside,
        complete=found.complete,
        leading_cause=found.boundaries[0].cause if found.boundaries else None,
    )
    return Status(
        area="north",
        instance="main",
        standing=Standing("outside" if verdict.outside else "inside", []),
        working=Working(),
        network_name=network.name,
        base_point=base_point,
        base_point_received_at=now - timedelta(seconds=40),
        boundary_set=found,
        set_published_at=now - timedelta(seconds=39),
        window_points=len(errors_mw),
        sample=WindowSample(
            result.errors_mw,
            np.isin(rows, result.outside_rows),
            np.isin(rows, result.undecided_rows),
        ),
        live=LivePoint(start, now, start, found.plants, live_mw, verdict, margin),
        open_alerts=alerts,
        intervals=[earlier, present],
        outline=lambda *where: solver.outline(base_point, *where),
    )


def errors(plants, points=300, spread_mw=14.0):
    return np.random.default_rng(1).normal(0, spread_mw, (points, plants))


def two_plants(live_mw=(6, 0), **options):
    """Inside means W1 + W2 / 2 <= 30 and -30 <= W1 + W2 <= 40."""
    return snapshot(*triangle(), errors(2), live_mw, **options)


def many_plants(count, live_mw=0.0):
    """A ring of rated lines with 10 MW plants around it."""
    buses = 12
    network = Network(
        buses=[{"id": bus, "load_mw": (10 * count + 300) / buses} for bus in range(buses)],
        branches=[
            {
                "id": f"line-{bus}",
                "from_bus": bus,
                "to_bus": (bus + 1) % buses,
                "reactance_pu": 0.1,
                "rating_mw": 55,
            }
            for bus in range(buses)
        ],
    )
    base_point = BasePoint(
        interval_start=START,
        interval_s=300,
        units=[unit(f"G{bus}", bus, 100, 15, 15) for bus in (0, 4, 8)],
        plants=[{"id": f"W{at}", "bus": at % buses, "forecast_mw": 10} for at in range(count)],
    )
    errors_mw = errors(count, spread_mw=30 / count**0.5)
    return snapshot(network, base_point, errors_mw, np.broadcast_to(live_mw, count), dne=True)


def hostile_names(live_mw=(50, 0)):
    """Hostile text in every name, with one contingency that binds and one that splits the grid."""
    first, second, third = HOSTILE
    line = {"reactance_pu": 0.1}
    network = Network(
        name=second,
        buses=[{"id": first}, {"id": second}, {"id": third, "load_mw": 220}],
        branches=[
            {"id": first, "from_bus": first, "to_bus": third, "rating_mw": 150, **line},
            {"id": second, "from_bus": second, "to_bus": third, **line},
            {"id": third, "from_bus": first, "to_bus": second, **line},
        ],
    )
    base_point = BasePoint(
        interval_start=START,
        interval_s=300,
        units=[unit(first, third, 100, 30, 40)],
        plants=[
            {"id": second, "bus": first, "forecast_mw": 60},
            {"id": third, "bus": second, "forecast_mw": 60},
        ],
        contingencies=[
            {"id": first, "branches": [second]},
            {"id": second, "branches": [first, second]},
        ],
    )
    return snapshot(network, base_point, errors(2), live_mw, dne=True)
