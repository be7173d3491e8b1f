"""Every speed figure, side by side in one run: python -m benchmarks.engine [--quick]"""

import argparse
import sys
from dataclasses import replace

import numpy as np

from benchmarks import service
from benchmarks.engine.measure import Spec, cold_and_warm, every_outage, look_ahead, tenfold
from benchmarks.engine.stages import STAGES, profile
from gridpab.backends.pool import WorkerPool

GRIDS = [
    Spec("case118_ieee", 10, 100_000),
    Spec("case2000_goc", 40, 10_000),
    Spec("case10000_goc", 100, 10_000),
]
VARIANTS = {
    "PGLib ratings": {},
    "30 to 40% outside": {"share_outside": 0.35},
    "ratings cut by 30%": {"derating": 0.7},
}


def in_fresh_process(measure, spec, seeds):
    """A worker has one BLAS thread, as in the service."""
    results = []
    for seed in range(seeds):
        with WorkerPool(1) as pool:
            results.append(pool.submit(measure, spec, seed).result())
        print(f"{spec}, seed {seed}: {results[-1]}", file=sys.stderr)
    return results


def span(values, form):
    low, high = format(min(values), form), format(max(values), form)
    return low if low == high else f"{low} to {high}"


def ratio(runs, above, below, form=".0f"):
    ratios = [run[above] / run[below] for run in runs]
    return f"**{np.median(ratios):{form}}** ({span(ratios, form)})"


def milliseconds(runs, key):
    value = 1000 * np.median([run[key] for run in runs])
    return f"{value:,.1f} ms" if value < 20 else f"{value:,.0f} ms"


def table(title, columns, rows):
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def cold_row(spec, variant, runs):
    column = {key: [run[key] for run in runs] for key in runs[0]}
    return [
        f"{spec.case}, {variant}",
        span(column["congested"], "d"),
        span(column["outside"], ".0%"),
        span(column["boundaries"], "d"),
        span(column["lps"], "d"),
        f"{np.median(column['baseline_s']):.1f} s",
        milliseconds(runs, "cold_s"),
        ratio(runs, "baseline_s", "cold_s"),
        milliseconds(runs, "bare_s"),
        f"{max(column['megabytes']):.0f} MB",
    ]


def warm_row(spec, variant, runs):
    return [
        f"{spec.case}, {variant}",
        milliseconds(runs, "slide_s"),
        ratio(runs, "cold_s", "slide_s"),
        milliseconds(runs, "next_s"),
        ratio(runs, "cold_s", "next_s", ".1f"),
    ]


def tenfold_row(spec):
    (few_s, few_mb), (many_s, many_mb) = in_fresh_process(tenfold, spec, 1)[0]
    return [
        f"{spec.case}, {10 * spec.points:,} points",
        f"{many_s:.2f} s",
        f"**{many_s / few_s:.1f}**",
        f"{many_mb:.0f} MB",
        f"**{many_mb / few_mb:.1f}**",
    ]


def outage_row(spec, seeds):
    runs = in_fresh_process(every_outage, spec, seeds)
    return [
        f"{spec.case}, {runs[0]['evaluated']:,} contingencies",
        span([run["outside"] for run in runs], ".0%"),
        milliseconds(runs, "intact_s"),
        milliseconds(runs, "secured_s"),
        ratio(runs, "secured_s", "intact_s", ".1f"),
        ratio(runs, "next_s", "intact_s", ".1f"),
        f"{max(run['megabytes'] for run in runs):.0f} MB",
    ]


def stages_table(grids):
    figures = np.vstack([in_fresh_process(profile, spec, 1)[0] for spec in grids]).T
    names = [f"{spec.case}, {when}" for spec in grids for when in ("cold", "next")]
    rows = [
        [stage, *(f"{ms:.0f}" for ms in row)]
        for stage, row in zip([*STAGES, "The rest", "All"], figures, strict=True)
    ]
    table("Milliseconds by stage", ["Stage", *names], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="one small grid, to check the command")
    parser.add_argument("--no-broker", action="store_true", help="leave out the service's rows")
    arguments = parser.parse_args()
    grids = [Spec("case118_ieee", 10, 2000)] if arguments.quick else GRIDS
    seeds = 1 if arguments.quick else arguments.seeds

    measured = [
        (spec, variant, in_fresh_process(cold_and_warm, replace(spec, **changes), seeds))
        for variant, changes in VARIANTS.items()
        for spec in grids
    ]
    facts = ["Workload", "Congested", "Outside", "Boundaries", "LPs"]
    columns = [*facts, "Baseline", "gridpab", "Times faster", "Bare products", "Peak memory"]
    table("Cold solves", columns, (cold_row(*each) for each in measured))
    columns = ["Workload", "12 new points", "Times faster", "Next interval", "Times faster"]
    table("Warm solves, against the cold one", columns, (warm_row(*each) for each in measured))
    stages_table(grids[-2:])
    columns = ["Workload", "Time", "Growth", "Memory", "Growth"]
    table("Ten times the points", columns, map(tenfold_row, grids))
    columns = [
        "Workload",
        "Outside",
        "Intact",
        "Every outage",
        "Times slower",
        "At the next base point",
        "Peak memory",
    ]
    table("Every single outage", columns, [outage_row(spec, seeds) for spec in grids[-2:]])
    runs = in_fresh_process(look_ahead, grids[len(grids) // 2], seeds)
    row = [
        grids[len(grids) // 2].case,
        milliseconds(runs, "all_s"),
        ratio(runs, "all_s", "cold_s", ".1f"),
    ]
    table("Thirteen intervals", ["Workload", "All", "Times one cold solve"], [row])
    if not arguments.no_broker:
        print(f"\n### Through the broker\n\n{service.report(quick=arguments.quick)}")


if __name__ == "__main__":
    main()
