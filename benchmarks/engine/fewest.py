"""How often `facets` gives the true minimum: python -m benchmarks.engine.fewest"""

from collections import Counter

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from gridpab.solver.solver import Solver
from gridpab.solver.types import Options
from testkit.grids import random_case


def surplus(seed):
    """Boundaries beyond the smallest cover from all facets, or None when nothing is outside."""
    points = (30, 300)[seed // 2 % 2]
    network, base_point, errors_mw = random_case(seed, 12, 6, plants=2 + seed % 2, points=points)
    result = Solver(network).solve(base_point, errors_mw)
    region = Solver(network).solve(base_point, errors_mw, Options(method="full")).boundary_set
    if not (result.outside_rows and region.complete):
        return None
    outside_mw = errors_mw[result.outside_rows]
    crossed = np.array([outside_mw @ b.coefficients > b.limit_mw for b in region.boundaries])
    covers = LinearConstraint(crossed.T.astype(float), 1)
    best = milp(np.ones(len(crossed)), constraints=covers, integrality=1, bounds=Bounds(0, 1))
    return len(result.boundary_set.boundaries) - round(best.fun)


if __name__ == "__main__":
    counts = Counter(extra for extra in map(surplus, range(120)) if extra is not None)
    print("| Boundaries beyond the minimum | Cases |\n|---|---|")
    for extra, cases in sorted(counts.items()):
        print(f"| {extra} | {cases} |")
