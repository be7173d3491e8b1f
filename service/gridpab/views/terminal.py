"""A boundary set as a table for a person."""

from collections.abc import Iterator, Sequence

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridpab.messages.boundaries import Boundary, BoundarySet, Risk
from gridpab.phrases import counted, shortened
from gridpab.views.printable import printable
from gridpab.views.status.figures import age, moment, mw, mw_at_least, mw_range, percent

_MOST_TERMS = 4
_MOST_SKIPPED = 8
_LEAST_SHOWN_MW = 0.05


def print_boundary_set(console: Console, found: BoundarySet) -> None:
    def say(line: str, style: str = "") -> None:
        console.print(Text(printable(line), style), soft_wrap=True)

    count, flows = len(found.boundaries), "AC flows, " * (found.flow_model == "ac")
    say(
        f"{moment(found.interval_start)} UTC: {tally(found)}, "
        f"{count} {'boundary' if count == 1 else 'boundaries'} "
        f"({found.method}, {flows}{1000 * found.timing.solve_s:,.0f} ms)",
        "bold",
    )
    for line in cautions(found):
        say(line, "bold yellow")
    if found.boundaries:
        console.print(_boundaries(found))
    if limits := found.do_not_exceed:
        if limits.exists:
            columns = "Plant", "Do not exceed (output, MW)"
            table = plain_table(*columns, text=columns)
            for plant, *span_mw in zip(found.plants, limits.lower_mw, limits.upper_mw, strict=True):
                name = plant + " (load, as assumed)" * (plant in found.uncertain_loads)
                table.add_row(Text(printable(name)), mw_range((span_mw[0], span_mw[1])))
            console.print(table)
            covered = limits.share_covered
            holds = " while the loads stay within theirs" * bool(found.uncertain_loads)
            holds += "" if covered is None else f"; they hold {percent(covered)} of the points"
            say(
                f"Every combination within these limits is dispatchable{holds}. {limits.note or ''}"
            )
        else:
            say(f"No do-not-exceed limits: {limits.reason}", "bold yellow")
    for line in _remarks(found):
        say(line)
    if risk := found.risk:
        say(_chance(risk), "bold")
        for each in risk.boundaries:
            say(f"  {percent(each.probability):>6}  {each.cause}")
        if risk.note:
            say(risk.note, "yellow")


def inequality(boundary: Boundary, plants: Sequence[str], loads: int = 0) -> str:
    """The largest terms, and a count of the rest. The last `loads` of `plants` are loads."""
    weights = np.array(boundary.coefficients)
    used = np.flatnonzero(weights)
    injected = weights * np.repeat([1, -1], [len(plants) - loads, loads])
    if len(plants) > _MOST_TERMS and len(used) == len(plants) and np.ptp(injected) < 1e-9:
        total = "plants' errors less loads' errors" if loads else "sum of all errors"
        return f"{'-' if weights[0] < 0 else ''}({total}) <= {boundary.limit_mw:,.2f}"
    shown = np.sort(used[np.argsort(-np.abs(weights[used]), kind="stable")[:_MOST_TERMS]])
    terms = [
        f"{'-' if weights[at] < 0 else '+'} "
        f"{'' if abs(weights[at]) == 1 else f'{abs(weights[at]):.3g} '}{plants[at]}"
        for at in shown
    ]
    if len(used) > len(shown):
        terms.append(f"and {len(used) - len(shown)} smaller terms")
    text = " ".join(terms).removeprefix("+ ") or "0"
    return printable(f"{text.replace('- ', '-', text.startswith('-'))} <= {boundary.limit_mw:,.2f}")


def _chance(risk: Risk) -> str:
    if risk.probability is None:
        return "Risk: NOT KNOWN."
    return (
        f"Risk: a chance of {percent(risk.probability)} that this interval's point will be "
        f"outside, at a notice of {age(risk.notice_s)}."
    )


def plain_table(*columns: str, text: Sequence[str]) -> Table:
    """The columns that are not `text` hold numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for column in columns:
        table.add_column(column, justify="left" if column in text else "right", overflow="fold")
    return table


def _boundaries(found: BoundarySet) -> Table:
    text = "Inside means (errors, MW)", "Cause"
    table = plain_table("#", text[0], "Excludes", "Newly", "Stability", text[1], text=text)
    for rank, each in enumerate(found.boundaries, 1):
        remark = " Never active." * each.never_active
        remark += " Not proven the best for this step." * (each.proven_optimal is False)
        table.add_row(
            str(rank),
            Text(inequality(each, found.plants, len(found.uncertain_loads))),
            f"{each.excludes:,}",
            f"{each.newly_excludes:,}",
            "" if each.stability is None else percent(each.stability),
            Text(printable(each.cause + remark)),
        )
    return table


def tally(found: BoundarySet) -> str:
    """Points without a verdict come first, lest a low count outside be read as safe."""
    odps = found.odps
    points = counted(odps.total, "point")
    if not odps.undecided:
        return f"{odps.outside:,} of {points} outside"
    rest = f", {odps.outside:,} of the rest outside" * (odps.undecided < odps.total)
    return f"{odps.undecided:,} of {points} UNDECIDED{rest}"


def cautions(found: BoundarySet) -> Iterator[str]:
    if not found.complete:
        undecided = " Any undecided point may be outside." * bool(found.odps.undecided)
        yield f"INCOMPLETE: the search was cut short, so boundaries may be missing.{undecided}"
    if found.region_empty:
        yield "THE REGION IS EMPTY: no forecast error can be dispatched from this base point."
    elif found.forecast_violation_mw:
        yield f"THE FORECAST ITSELF IS OUTSIDE, by {mw_at_least(found.forecast_violation_mw)} MW."
    yield from (f"Warning: {warning}" for warning in found.warnings)


def not_evaluated(found: BoundarySet) -> Iterator[str]:
    if skipped := found.contingencies_not_evaluated:
        named = [f"{each.id} {each.reason}" for each in skipped]
        yield f"Not evaluated: {'; '.join(shortened(named, _MOST_SKIPPED, str))}."


def cut_off(found: BoundarySet) -> Iterator[str]:
    ranked = sorted(found.contingencies_that_split, key=lambda c: (-c.load_mw, -c.generation_mw))
    named = [f"{c.id} {mw(c.load_mw)} and {mw(c.generation_mw)}" for c in ranked]
    if named:
        listing = "; ".join(shortened(named, _MOST_SKIPPED, str))
        yield f"Cut off by contingencies, in MW of load and generation: {listing}."


def balance(found: BoundarySet) -> Iterator[str]:
    spread_mw = found.mismatch_mw + found.deficit_mw
    if found.ac_losses_mw is not None:
        yield f"AC losses are {mw(found.ac_losses_mw)} MW. Voltage limits are not checked."
        if abs(rest_mw := spread_mw - found.ac_losses_mw) >= _LEAST_SHOWN_MW:
            way = "raised" if rest_mw > 0 else "lowered"
            yield f"To balance it, the loads are {way} by {mw(abs(rest_mw))} MW."
    elif abs(spread_mw) >= _LEAST_SHOWN_MW:
        what = "Losses are" if found.deficit_mw else "Generation less load is"
        yield f"{what} {mw(spread_mw)} MW, spread over the loads."
    if abs(found.deficit_mw) >= _LEAST_SHOWN_MW:
        what = "make up a deficit" if found.deficit_mw > 0 else "take up a surplus"
        yield f"The reserves must {what} of {mw(abs(found.deficit_mw))} MW, before any error."


def _remarks(found: BoundarySet) -> Iterator[str]:
    if found.contingencies_evaluated:
        yield f"Contingencies evaluated: {found.contingencies_evaluated:,}."
    yield from cut_off(found)
    yield from not_evaluated(found)
    yield from balance(found)
    if trust := found.confidence:
        yield (
            f"Share outside: {percent(trust.share_outside)} ({percent(trust.level)} interval: "
            f"{percent(trust.share_outside_low)} to {percent(trust.share_outside_high)})."
        )
        if trust.miss_rate is not None:
            yield (
                f"An estimated {percent(trust.miss_rate)} of future points outside would cross "
                "none of these boundaries."
            )
        if trust.note:
            yield trust.note
    if not (found.method == "full" and found.complete):
        yield "Only boundaries that the points cross are listed: inside them is no guarantee."
