"""Flows and a single point's verdict, as tables for a person."""

from rich.console import Console
from rich.text import Text

from gridpab.messages.flows import BranchFlow, Redispatch
from gridpab.solver.types import Verdict
from gridpab.views.printable import printable
from gridpab.views.status.figures import mw, mw_at_least, percent
from gridpab.views.terminal import plain_table

_MOST_SHOWN = 20


def print_flows(console: Console, title: str, flows: list[BranchFlow]) -> None:
    """The most loaded first."""
    ranked = sorted(flows, key=lambda each: (-(each.loading or 0), -abs(each.p_mw)))
    rest = f" (the {_MOST_SHOWN} most loaded of {len(flows):,}; --json gives all)"
    console.print(Text(f"{title}{rest * (len(flows) > _MOST_SHOWN)}:", "bold"), soft_wrap=True)
    reactive = ["Mvar"] * any(each.q_mvar is not None for each in flows)
    table = plain_table("Branch", "MW", *reactive, "Rating", "Loading", text=("Branch",))
    for each in ranked[:_MOST_SHOWN]:
        table.add_row(
            Text(printable(each.branch)),
            mw(each.p_mw),
            *["" if each.q_mvar is None else mw(each.q_mvar)] * len(reactive),
            "none" if each.rating_mw is None else mw(each.rating_mw),
            "" if each.loading is None else percent(each.loading),
        )
    console.print(table)


def print_point(console: Console, row: int, verdict: Verdict, proof: Redispatch | None) -> None:
    def say(line: str, style: str = "") -> None:
        console.print(Text(printable(line), style), soft_wrap=True)

    if proof is None:
        say(f"Row {row} is OUTSIDE, by {mw_at_least(verdict.violation_mw)} MW.", "bold")
        say(verdict.boundary.cause if verdict.boundary else "")
        say(verdict.advice.summary if verdict.advice else "")
        return
    serves = "This redispatch serves it:" if proof.moves else "It needs no redispatch."
    if proof.note:
        say(f"Row {row} is inside by the linear model only. {proof.note}", "bold yellow")
    else:
        say(f"Row {row} is inside. {serves}", "bold")
    if proof.moves:
        table = plain_table("Control", "From", "To", "Change", text=("Control",))
        for move in proof.moves:
            unit = "degrees" if move.kind == "shifter" else "MW"
            figures = move.before, move.after, move.after - move.before
            name = Text(printable(f"{move.kind} {move.id}"))
            table.add_row(name, *(f"{each:,.2f} {unit}" for each in figures))
        console.print(table)
    if verdict.agc:
        say(verdict.agc.summary, "bold yellow")
    print_flows(console, "Flows at that point", proof.flows)
