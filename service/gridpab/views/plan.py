"""A plan as a table for a person."""

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from gridpab.messages.plan import Plan
from gridpab.phrases import counted
from gridpab.solver.types import PlanResult
from gridpab.views.printable import printable
from gridpab.views.status.figures import moment, percent


def print_plan(console: Console, result: PlanResult) -> None:
    def say(line: str, style: str = "") -> None:
        console.print(Text(printable(line), style), soft_wrap=True)

    plan = result.plan
    say(f"{moment(result.base_point.interval_start)} UTC: {headline(plan)}", "bold")
    for warning in result.warnings:
        say(f"Warning: {warning}", "bold yellow")
    if plan.purchases:
        figures = Column("MW", justify="right"), Column("Cost", justify="right")
        unit = Column("Unit", overflow="fold")
        table = Table(unit, "Reserve", *figures, box=box.SIMPLE_HEAD, pad_edge=False)
        for each in plan.purchases:
            name = Text(printable(each.unit))
            table.add_row(name, each.direction, f"{each.mw:,.3f}", f"{each.cost:,.2f}")
        console.print(table)
    if plan.obstacles:
        say("Even with all that is on offer:")
    for obstacle in plan.obstacles:
        say(f"  {_share(obstacle.probability)}: {obstacle.cause}")
    flows = ", with AC flows" * (plan.flow_model == "ac")
    checked = f"Checked exactly on {counted(plan.points, 'point')}{flows}."
    if round(plan.gap, 4):
        checked += f" A cheaper plan could save {percent(plan.gap)} at most."
    elif plan.purchases:
        checked += " No plan is cheaper."
    say(checked + " The deadline cut the search short." * (not plan.complete))
    if plan.note:
        say(plan.note)


def headline(plan: Plan) -> str:
    before, after, target = map(_share, (plan.probability_before, plan.probability, plan.target))
    bought = f"reserve for {plan.cost:,.2f} brings the risk from {before} to {after}"
    if not plan.reached:
        best = f"At best, {bought}" if plan.purchases else f"No offer lowers the risk of {before}"
        return f"THE TARGET OF {target} CANNOT BE REACHED. {best}."
    outcome = bought if plan.purchases else f"nothing need be bought at a risk of {before}"
    return f"{outcome} (target {target})."


def _share(share: float) -> str:
    """Targets are small, so they keep their digits."""
    return f"{100 * share:.4g}%"
