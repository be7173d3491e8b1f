"""What rows measured at a cap teach the window and the risk: `python -m benchmarks.caps`.

RTS-GMLC's four wind plants share one bus with reserves that cover 98% of their ten-minute errors.
Caps are put on their series, and each treatment is set against the uncapped series.
"""

import argparse

import numpy as np

from gridpab import BasePoint, Network, Observations, Options, Solver
from gridpab.model.capped import at_cap
from gridpab.replay import rts_gmlc
from testkit.grids import unit

WINDOW, BLOCK, EVERY = 10_000, 36, 11
# The share of three-hour blocks in which a plant has a cap, and its range as a share of capacity.
REGIMES = {"light": (0.2, 0.5, 0.9), "heavy": (0.6, 0.1, 0.6)}


def caps_mw(wind, share, lowest, highest):
    random = np.random.default_rng(0)
    shape = len(wind.times) // BLOCK + 1, len(wind.plant_ids)
    caps = np.where(random.random(shape) < share, random.uniform(lowest, highest, shape), np.inf)
    return caps.repeat(BLOCK, axis=0)[: len(wind.times)] * wind.capacity_mw


def base_point(wind, row, reserves_mw):
    """Without caps, as when dispatch asks whether they could be lifted."""
    plants = zip(wind.plant_ids, wind.forecast_mw[row], wind.capacity_mw, strict=True)
    return BasePoint(
        interval_start=rts_gmlc.time_of(row + rts_gmlc.LEAD_MIN // rts_gmlc.STEP_MIN),
        interval_s=300,
        units=[unit("G", 1, 5000 - wind.forecast_mw[row].sum(), *reserves_mw)],
        plants=[{"id": id, "bus": 1, "forecast_mw": mw, "capacity_mw": c} for id, mw, c in plants],
    )


def measure(wind, errors_mw, capped, kept, rows):
    """The window's share outside on average, and at each of `rows` the risk and what came."""
    solver = Solver(Network(buses=[{"id": 1, "load_mw": 5000}], branches=[]))
    reserves_mw = np.abs(np.quantile(wind.errors_mw.sum(axis=1), [0.01, 0.99]))
    shares, found = [], []
    for row in rows:
        past = row - WINDOW + np.flatnonzero(kept[row - WINDOW : row])
        marks = None if capped is None else capped[past]
        known = Observations(
            wind.times[past], errors_mw[past], wind.forecast_mw[past], capped=marks
        )
        point = base_point(wind, row, reserves_mw)
        if len(found) % 10 == 0:
            result = solver.solve(point, known, Options(confidence=False, risk=False))
            shares.append(len(result.outside_rows) / len(past))
        came = solver.check(point, wind.errors_mw[[row]])[0].outside
        found.append((solver.risk(point, known).probability, came))
    return np.mean(shares), *np.transpose(found)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weeks", type=int, default=6, choices=range(1, 48), metavar="N")
    wind = rts_gmlc.wind_errors()
    rows = range(WINDOW, WINDOW + parser.parse_args().weeks * 7 * 288, EVERY)
    everything = np.ones(len(wind.times), dtype=bool)
    cases = {("none", "-"): (wind.errors_mw, None, everything)}
    for name, regime in REGIMES.items():
        limit_mw = caps_mw(wind, *regime)
        errors_mw = np.minimum(wind.errors_mw, limit_mw - wind.forecast_mw)
        capped = at_cap(wind.forecast_mw + errors_mw, wind.forecast_mw, limit_mw)
        label = f"{name}, {capped[: rows.stop].any(axis=1).mean():.0%} of rows"
        cases[label, "as measured"] = errors_mw, None, everything
        cases[label, "left out"] = errors_mw, None, ~capped.any(axis=1)
        cases[label, "replaced"] = errors_mw, capped, everything
    print("| Caps | Capped rows | Window outside | Predicted | Seen | Brier skill |")
    for (label, treatment), case in cases.items():
        share, risk, came = measure(wind, *case, rows)
        skill = 1 - np.mean((risk - came) ** 2) / came.var()
        print(
            f"| {label} | {treatment} | {share:.2%} | {risk.sum():.1f} "
            f"| {came.sum():.0f} of {len(came):,} | {skill:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
