"""Checks the confidence figures against simulations in which the truth is known.

python -m benchmarks.calibration [--quick] [--only interval|miss|stability|cost]
"""

import argparse
import timeit
from collections import Counter

import numpy as np

from gridpab.analysis.confidence import assess, summarise
from gridpab.solver.solver import Solver
from testkit.simulated_errors import PROCESSES, interval_coverage, simulate
from testkit.workloads import Workload


def interval(runs):
    cases = [(500, 0.05), (10_000, 0.05), (10_000, 0.005), (10_000, 0.0002)]
    print("| Errors | " + " | ".join(f"{n:,} points, {100 * p:g}%" for n, p in cases) + " |")
    print("|---" * (len(cases) + 1) + "|")
    for process in PROCESSES:
        cells = ["{:.1%} ({:.0%})".format(*interval_coverage(process, *c, runs)) for c in cases]
        print(f"| {process} | {' | '.join(cells)} |", flush=True)


class Grid118:
    """The 118-bus grid with 10 plants and errors scaled so that about a tenth are outside."""

    def __init__(self, process):
        workload = Workload("case118_ieee", 10, seed=0)
        self.base_point, self.network = workload.base_point(), workload.network
        self.random, self._process = np.random.default_rng(0), PROCESSES[process]
        self._scale_mw = 0.01 * workload.forecast_mw
        while len(self.solve(self.independent(1000)).outside_rows) < 100:
            self._scale_mw = 1.2 * self._scale_mw

    def window(self, count):
        return self._scale_mw * simulate(self.random, count, 10, *self._process)

    def independent(self, count):
        return self._scale_mw * simulate(self.random, count, 10, 0, self._process[1] and 0.0)

    def solve(self, errors_mw):
        """From cold, so that no window profits from the facets that another has found."""
        return Solver(self.network).solve(self.base_point, errors_mw)


def miss(runs):
    print(
        "| Errors | Points | Estimated miss rate, mean | True, mean | Error of one estimate, RMS |"
    )
    print("|---" * 5 + "|")
    for process in ("independent", "correlation 0.9", "gusty spells"):
        grid = Grid118(process)
        unseen = grid.solve(grid.independent(30_000))
        unseen_mw = unseen.errors_mw[unseen.outside_rows]
        for count in (500, 5000):
            pairs = []
            for _ in range(runs):
                found = grid.solve(grid.window(count)).boundary_set
                if found.boundaries:
                    caught = [unseen_mw @ b.coefficients > b.limit_mw for b in found.boundaries]
                    pairs.append((found.confidence.miss_rate, 1 - np.any(caught, axis=0).mean()))
            estimated, true = np.array(pairs).T
            spread = np.sqrt(np.mean((estimated - true) ** 2))
            print(
                f"| {process} | {count:,} | {estimated.mean():.1%} | {true.mean():.1%} "
                f"| {spread:.1%} |",
                flush=True,
            )


def stability(windows, resamples=30):
    """Against solving resampled windows afresh, and seeing whether the boundary comes back."""
    grid, pairs = Grid118("correlation 0.9"), []
    for _ in range(windows):
        errors_mw = grid.window(2000)
        found = grid.solve(errors_mw).boundary_set
        blocks = np.array_split(errors_mw, round(len(errors_mw) / found.confidence.block_points))
        seen = Counter()
        for _ in range(resamples):
            drawn = [blocks[at] for at in grid.random.integers(len(blocks), size=len(blocks))]
            seen.update(each.id for each in grid.solve(np.vstack(drawn)).boundary_set.boundaries)
        pairs += [(each.stability, seen[each.id] / resamples) for each in found.boundaries]
    stated, observed = np.array(pairs).T
    print("| Stated stability | Boundaries | Stated, mean | Came back when solved afresh |")
    print("|---" * 4 + "|")
    for low, high in ((0, 0.8), (0.8, 0.99), (0.99, 1)):
        if (rows := (low < stated) & (stated <= high)).any():
            means = f"{stated[rows].mean():.1%} | {observed[rows].mean():.1%}"
            print(f"| {low:g} to {high:g} | {rows.sum()} | {means} |")


def cost():
    random = np.random.default_rng(0)
    errors_mw, outside = random.standard_normal((10_000, 10)), random.permutation(10_000) < 500
    crossed = random.random((50, 500)) < 0.03
    seconds = min(
        timeit.repeat(lambda: assess(summarise(errors_mw), outside, crossed), number=1, repeat=200)
    )
    print(f"10,000 points of 10 plants, 500 outside, 50 boundaries: {1000 * seconds:.2f} ms")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", choices=["interval", "miss", "stability", "cost"])
    arguments = parser.parse_args()
    parts = {
        "interval": lambda: interval(100 if arguments.quick else 1000),
        "miss": lambda: miss(5 if arguments.quick else 40),
        "stability": lambda: stability(2 if arguments.quick else 10),
        "cost": cost,
    }
    for name, part in parts.items():
        if arguments.only in (None, name):
            part()
            print()


if __name__ == "__main__":
    main()
