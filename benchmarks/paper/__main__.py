"""Rebuilds the paper's Cases 1 to 5, its Tables I to III and its Figs. 5 to 9."""

import argparse
import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.paper import figures, published, tables
from benchmarks.paper.runs import OPTIONS, PARTS, as_printed, data_blind, data_driven
from gridpab.model.facet import OUTSIDE_MW
from testkit.paper_cases import FORECASTS_MW, POINTS, case
from testkit.reference import Reference

DOCS = Path(__file__).parents[2] / "docs"
RESULTS = re.compile(r"(<!-- results -->\n).*?(\n<!-- end of results -->)", re.DOTALL)
LIMIT_S, QUICK_LIMIT_S = 180, 3
# The service's default window. The paper stops at a tenth of it.
WINDOW = 10_000


def measure(counts, limit_s, repeats):
    runs = {}
    for number in FORECASTS_MW:
        print(f"Case {number}", file=sys.stderr)
        for count in counts:
            for method in OPTIONS if count == POINTS else ("milp", "parts"):
                times = 1 if count == WINDOW else repeats
                runs[number, method, count] = data_driven(case(number), method, count, times)
        runs[number, "full", POINTS] = data_blind(case(number), limit_s)
    print(f"The MILP as printed, for up to {limit_s} s", file=sys.stderr)
    runs[5, "printed", POINTS] = as_printed(case(5), limit_s)
    return runs


def faults(runs, violations_mw):
    """No run may exclude a feasible point, and ours must exclude all the others."""
    for (number, method, count), run in runs.items():
        errors_mw = case(number).errors_mw(count)
        outside = tables.outside(number, errors_mw)
        if count == POINTS:
            outside = violations_mw[number] > OUTSIDE_MW
        enclosed = run.encloses(errors_mw)
        if (~enclosed & ~outside).any():
            yield f"Case {number}, {method}, {count} points: a feasible point is excluded"
        if (enclosed & outside).any() and (
            method in OPTIONS or (method == "full" and run.complete)
        ):
            yield f"Case {number}, {method}, {count} points: an infeasible point is enclosed"


def draw(runs, counts, violations_mw, folder):
    (folder / "paper").mkdir(parents=True, exist_ok=True)
    links = []
    for at, number, method in ((5, 1, "milp"), (6, 1, "full"), (7, 2, "milp"), (8, 2, "full")):
        kind = "Traditional region" if method == "full" else "Potentially active boundaries"
        title, name = f"Fig. {at}. {kind}, Case {number}", f"paper/fig{at}.png"
        run, outside = runs[number, method, POINTS], violations_mw[number] > OUTSIDE_MW
        figures.region(folder / name, title, case(number), run, outside, blind=method == "full")
        links.append(f"![{title}]({name})")
    title, panels = (
        "Fig. 9. Time by number of points",
        {"parts": f"{PARTS} parts", "milp": "Serial"},
    )
    figures.scaling(folder / "paper/fig9.png", title, runs, counts, panels)
    links.append(f"![{title}](paper/fig9.png)")
    return "### Figures\n\nBoundaries are numbered in the order found.\n\n" + "\n".join(links)


def machine(repeats):
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    libraries = ", ".join(f"{name} {version(name)}" for name in ("mip", "cbcbox", "highspy"))
    return (
        f"Measured on {os.cpu_count()} cores of {model[1] if model else platform.machine()} with "
        f"Python {platform.python_version()}, {libraries}. Times are from a cold solver, as the "
        f"median of {repeats}; `full`, the MILP as printed and {WINDOW:,} points run once."
    )


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help=f"{QUICK_LIMIT_S} s limits, one repeat")
    mode.add_argument("--docs", action="store_true", help="rewrite the results in docs/paper.md")
    parser.add_argument("--out", type=Path, default=Path("out"), help="folder for the results")
    arguments = parser.parse_args()
    counts = [*published.TABLE_II, *([] if arguments.quick else [WINDOW])]
    limit_s, repeats = (QUICK_LIMIT_S, 1) if arguments.quick else (LIMIT_S, 5)

    with threadpool_limits(1):
        runs = measure(counts, limit_s, repeats)
    violations_mw = {}
    for number in FORECASTS_MW:
        reference = Reference(case(number).network, case(number).base_point)
        violations_mw[number] = np.array(
            list(map(reference.violation_mw, case(number).errors_mw()))
        )
    sections = [
        machine(repeats),
        tables.inputs(),
        tables.table_one(runs),
        tables.table_two(runs, counts),
        tables.table_three(runs, violations_mw[5]),
        # A yardstick that was stopped after seconds bounds nothing of interest.
        *([] if arguments.quick else [tables.speed(runs)]),
        draw(runs, counts, violations_mw, DOCS if arguments.docs else arguments.out),
    ]
    text = "\n\n".join(sections)
    print(text)
    if found := list(faults(runs, violations_mw)):
        sys.exit("\n".join(found))
    if arguments.docs:
        page = DOCS / "paper.md"
        page.write_text(RESULTS.sub(lambda match: match[1] + text + match[2], page.read_text()))
    else:
        (arguments.out / "paper.md").write_text(text + "\n")


if __name__ == "__main__":
    main()
