"""The Markdown tables. `runs` is by case, method and number of points."""

import numpy as np

from benchmarks.paper import published
from benchmarks.paper.runs import PARTS
from gridpab.model.facet import OUTSIDE_MW
from gridpab.region.search import OUTSIDE
from testkit.paper_cases import FORECASTS_MW, LOAD_MW, POINTS, case

NAMES = {
    "full": "`full`",
    "milp": "`milp`",
    "parts": f"`milp`, {PARTS} parts",
    "facets": "`facets`",
    "printed": "MILP as printed",
}
UNSEEN = 50_000


def table(title, columns, rows, note=""):
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (columns, *rows)]
    lines.insert(1, "|" + "---|" * len(columns))
    return "\n\n".join(filter(None, [f"### {title}", "\n".join(lines), note]))


def seconds(run):
    return f"{run.seconds:.3g}" + ("" if run.complete else "\\*")


def outside(number, errors_mw):
    return case(number).search().classify(errors_mw) == OUTSIDE


def inputs():
    rows = []
    for number, forecasts_mw in FORECASTS_MW.items():
        each = case(number)
        units, errors_mw = each.base_point.units, each.errors_mw()
        rows.append(
            [
                number,
                len(each.network.buses),
                len(forecasts_mw),
                f"{sum(forecasts_mw.values()) / LOAD_MW[number]:.2%}",
                f"{sum(unit.reserve_up_mw for unit in units):.0f}",
                f"{sum(unit.reserve_down_mw for unit in units):.0f}",
                f"{each.scale:.2f}",
                f"{errors_mw.std():.1f}",
                f"{outside(number, errors_mw).mean():.1%}",
            ]
        )
    columns = ["Case", "Buses", "Plants", "Penetration", "Reserve up (MW)", "Reserve down (MW)"]
    return table("Inputs", [*columns, "Error scale", "Error s.d. (MW)", "Outside"], rows)


def table_one(runs):
    rows = []
    for number in FORECASTS_MW:
        for method in ("full", "milp", "parts", "facets"):
            run = runs[number, method, POINTS]
            active = run.crossings(case(number).errors_mw()).any(axis=1).sum()
            theirs = published.TABLE_I[number].get(method, ("", ""))
            rows.append([number, NAMES[method], seconds(run), len(run), active, *theirs])
    columns = ["Case", "Method", "Seconds", "Boundaries", "Crossed by a point"]
    return table(
        f"Table I: the methods on {POINTS} points",
        [*columns, "Paper: seconds", "Paper: boundaries"],
        rows,
        "\\* Stopped before convergence.",
    )


def table_two(runs, counts):
    rows = []
    for count in counts:
        for number in FORECASTS_MW:
            run = runs[number, "milp", count]
            share = outside(number, case(number).errors_mw(count)).mean()
            theirs = published.TABLE_II.get(count, [("", "")] * 5)[number - 1]
            proven = "yes" if run.complete else "no"
            ours = [f"{share:.1%}", seconds(run), len(run), proven]
            rows.append([f"{count:,}", number, *ours, *theirs])
    columns = ["Points", "Case", "Outside", "Seconds", "Steps", "All steps proven"]
    return table(
        "Table II: `milp` by number of points", [*columns, "Paper: seconds", "Paper: steps"], rows
    )


def table_three(runs, violations_mw):
    errors_mw, unseen_mw = case(5).errors_mw(), case(5).unseen_mw(UNSEEN)
    unseen_mw = unseen_mw[outside(5, unseen_mw)]

    def judged(run):
        enclosed_mw = violations_mw[run.encloses(errors_mw)]
        infeasible = enclosed_mw > OUTSIDE_MW
        rate, mean_mw = f"{infeasible.mean():.2%}", f"{np.mean(enclosed_mw * infeasible):.3g}"
        through = f"{run.encloses(unseen_mw).mean():.1%}"
        return [len(run), len(enclosed_mw), infeasible.sum(), rate, mean_mw, through]

    rows = [[name, *row, ""] for name, row in published.TABLE_III.items()]
    early = published.TRADITIONAL_BOUNDARIES_IN_TIME
    rows.append([f"`full`, its first {early}", "", *judged(runs[5, "full", POINTS].first(early))])
    for method in ("full", "printed", "milp", "parts", "facets"):
        run = runs[5, method, POINTS]
        rows.append([NAMES[method], seconds(run), *judged(run)])
    columns = ["Region", "Seconds", "Boundaries", "Enclosed points", "Of those, infeasible", "Rate"]
    return table(
        "Table III: Case 5 against the clock",
        [*columns, "Mean violation (MW)", "Unseen infeasible points let through"],
        rows,
        f"\\* Stopped before convergence. The last column is a share of the {len(unseen_mw):,} "
        f"infeasible points among {UNSEEN:,} others from the same year.",
    )


def speed(runs):
    yardstick, rows = runs[5, "printed", POINTS], []
    for method in ("milp", "facets"):
        run = runs[5, method, POINTS]
        ratio = yardstick.seconds / run.seconds
        figure = f"{'' if yardstick.complete else 'at least '}{int(ratio):,}"
        rows.append([NAMES[method], figure if run.complete else "stopped before convergence"])
    return table(
        "Speed on Case 5, against the MILP as printed in the same run",
        ["Method", "Times faster"],
        rows,
    )
