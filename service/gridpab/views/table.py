"""A table as it was understood, for a terminal."""

from dataclasses import astuple

from rich.console import Console

from gridpab.files.tables.summary import HeaderSummary, TableSummary, TimeSummary
from gridpab.phrases import counted, duration, listed
from gridpab.views.columns import print_remarks, print_table, say

_FORMS = {"long": "a row for each plant and time", "wide": "a column for each plant"}
_BREAKS_SHOWN = 3


def print_table_summary(console: Console, summary: TableSummary) -> None:
    for header in summary.headers:
        _print_header(console, header)
    say(
        console, f"{counted(summary.rows, 'point')}, of which {summary.rows_with_gaps:,} with gaps."
    )
    for line in _about_times(summary.times):
        say(console, line)
    console.print()
    headings = ["Plant", "Read as", "Values", "Gaps", "Min MW", "Mean MW", "Max MW"]
    print_table(console, headings, [list(astuple(each)) for each in summary.series])
    print_remarks(console, "Warnings", summary.warnings)


def _print_header(console: Console, header: HeaderSummary) -> None:
    sheet = f", sheet {header.sheet}" if header.sheet else ""
    say(console, f"{listed(header.files, 1)}{sheet}", "bold")
    where = "The header is given" if header.line is None else f"The header is on line {header.line}"
    say(console, f"{where}, and there is {_FORMS[header.form]}.")
    console.print()
    rows = [[at, name, use or "not used"] for at, (name, use) in enumerate(header.columns, 1)]
    print_table(console, ["Column", "Heading", "Role"], rows)
    console.print()


def _about_times(times: TimeSummary | None) -> list[str]:
    if times is None:
        return ["There are no times, so the rows keep the file's order."]
    lines = [f"The first period starts at {times.first}, and the last at {times.last}."]
    if times.step_s is not None:
        missing = counted(times.missing_steps, "step") if times.breaks else "no step"
        breaks = [f"between {before} and {after}" for before, after in times.breaks]
        where = f": {listed(breaks, _BREAKS_SHOWN)}" if breaks else ""
        lines.append(f"The step is {duration(times.step_s)}, with {missing} missing{where}.")
    return lines
