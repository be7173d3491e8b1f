"""Do-not-exceed limits: how near they come to the best box, and what they cost on PGLib grids.

    python -m benchmarks.dne [--quick] [--only nearness|scale]

The best box gives each corner a redispatch of its own, in the reference's bus-angle program, and
picks the points to hold by integer programming.
"""

import argparse
import time
from itertools import islice, product

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from gridpab.solver.solver import Solver
from gridpab.solver.types import Options
from testkit.grids import changed, random_case
from testkit.reference import Reference
from testkit.workloads import Workload

FAR_MW = 1000.0
# A plant's capacity, as a multiple of its forecast. Outputs are clipped to it, and at 0.
CAPACITY = 2.5


class BestBox:
    """Columns: lower errors, upper errors, one binary per point, then one program per corner."""

    def __init__(self, network, base_point, errors_mw):
        (at_most, most, equal, sides), bounds, errors = Reference(network, base_point).program()
        count = len(base_point.plants)
        corners = list(product((0, 1), repeat=count))
        self.count, self.points, size = count, len(errors_mw), len(bounds)
        own = 2 * count + self.points

        def in_each_corner(matrix):
            copies = sparse.block_diag([matrix] * len(corners))
            return sparse.hstack([sparse.csr_array((copies.shape[0], own)), copies])

        self.width = own + size * len(corners)
        links = sparse.lil_array((len(corners) * count, self.width))
        for at, corner in enumerate(corners):
            for plant, side in enumerate(corner):
                columns = [side * count + plant, own + at * size + errors[plant]]
                links[at * count + plant, columns] = [1, -1]
        # The box holds the forecast, so a point that is let go asks nothing of it.
        holds = sparse.lil_array((2 * count * self.points, self.width))
        for row, (point, plant, side) in enumerate(np.ndindex(self.points, count, 2)):
            sign = 2 * side - 1
            columns = [side * count + plant, 2 * count + point]
            holds[row, columns] = [sign, -max(sign * errors_mw[point, plant], 0)]
        sides = np.tile(sides, len(corners))
        self.rows = [
            LinearConstraint(in_each_corner(at_most), ub=np.tile(most, len(corners))),
            LinearConstraint(in_each_corner(equal), sides, sides),
            LinearConstraint(links, 0, 0),
            LinearConstraint(holds, lb=0),
        ]
        self.bounds = np.vstack(
            [
                [[-plant.forecast_mw, 0] for plant in base_point.plants],
                [[0, FAR_MW]] * count,
                [[0, 1]] * self.points,
                np.tile(bounds, (len(corners), 1)),
            ]
        )

    def most_points(self):
        chosen = np.zeros(self.width)
        chosen[2 * self.count : 2 * self.count + self.points] = 1
        found = milp(
            -chosen, constraints=self.rows, integrality=chosen, bounds=Bounds(*self.bounds.T)
        )
        assert found.status == 0, found.message
        return round(-found.fun)

    def widest_around(self, low_mw, high_mw):
        """The largest sum of widths of any sound box that contains this one."""
        bounds, cost = self.bounds.copy(), np.zeros(self.width)
        bounds[: self.count, 1] = low_mw + 1e-5
        bounds[self.count : 2 * self.count, 0] = high_mw - 1e-5
        cost[: 2 * self.count] = np.repeat([1, -1], self.count)
        found = milp(cost, constraints=self.rows, bounds=Bounds(*bounds.T))
        assert found.status == 0, found.message
        return -found.fun


def compare(seed, plants, contingencies=None, points=100):
    """Points held and width, each as (found, best); None when the forecast is outside."""
    network, base_point, errors_mw = random_case(seed, plants=plants, points=points)
    base_point, errors_mw = changed(base_point, contingencies=contingencies), errors_mw / 2
    if contingencies:
        branches = [changed(b, emergency_rating_mw=b.rating_mw * 1.5) for b in network.branches]
        network = changed(network, branches=branches)
    result = Solver(network).solve(base_point, errors_mw, Options(dne=True))
    found = result.boundary_set.do_not_exceed
    if not found.contains_forecast:
        return None
    forecast_mw = np.array([plant.forecast_mw for plant in base_point.plants])
    low_mw, high_mw = found.lower_mw - forecast_mw, found.upper_mw - forecast_mw
    best = BestBox(network, base_point, errors_mw)
    held = round(found.share_covered * points), best.most_points()
    return held, ((high_mw - low_mw).sum(), best.widest_around(low_mw, high_mw))


def nearness(cases):
    print("| Plants | Limits | Cases | Points held, mean | Points held, least |", end="")
    print(" Width, mean | Width, least |\n" + "|---" * 7 + "|")
    for plants, contingencies in ((2, None), (3, None), (4, None), (3, "all")):
        pairs = filter(None, (compare(seed, plants, contingencies) for seed in range(1000)))
        ratios = np.array(
            [[a / b if b > 1e-3 else 1 for a, b in pair] for pair in islice(pairs, cases)]
        )
        cells = [f"{x:.1%}" for column in ratios.T for x in (column.mean(), column.min())]
        limits = "N-1" if contingencies else "intact"
        print(f"| {plants} | {limits} | {len(ratios)} | {' | '.join(cells)} |", flush=True)


def scale(grids):
    columns = "Grid", "Plants", "Window in the region", "in the box", "Curtailed by the box, MW"
    print(f"| {' | '.join(columns)} | Least needed, MW | Added time |\n" + "|---" * 7 + "|")
    for case, plants in grids:
        workload = Workload(case, plants, seed=0)
        base_point = workload.base_point()
        capped = [changed(p, capacity_mw=CAPACITY * p.forecast_mw) for p in base_point.plants]
        base_point = changed(base_point, plants=capped)
        workload.calibrate(base_point, 0.05)
        errors_mw, solver = workload.errors_mw(2000), Solver(workload.network)
        solver.solve(base_point, errors_mw)
        started = time.perf_counter()
        result = solver.solve(base_point, errors_mw, Options(dne=True))
        seconds, found = time.perf_counter() - started, result.boundary_set
        box, outputs_mw = found.do_not_exceed, result.errors_mw + found.forecasts_mw
        curtailed_mw = (outputs_mw - box.upper_mw).clip(0).sum() / len(errors_mw)
        verdicts = solver.check(base_point, result.errors_mw[result.outside_rows])
        needed_mw = sum(sum(each.advice.curtail_mw.values()) for each in verdicts) / len(errors_mw)
        print(
            f"| {case} | {plants} | {1 - found.odps.outside / found.odps.total:.1%} "
            f"| {box.share_covered:.1%} | {curtailed_mw:.1f} | {needed_mw:.1f} | {seconds:.2f} s |",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", choices=["nearness", "scale"])
    arguments = parser.parse_args()
    if arguments.only != "scale":
        nearness(4 if arguments.quick else 20)
        print()
    if arguments.only != "nearness":
        grids = [
            ("case30_ieee", 2),
            ("case118_ieee", 10),
            ("case500_goc", 20),
            ("case2000_goc", 40),
        ]
        scale(grids[:2] if arguments.quick else grids)


if __name__ == "__main__":
    main()
