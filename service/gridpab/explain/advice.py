"""Puts a remedy in the operator's words."""

from typing import Literal

import numpy as np

from gridpab.analysis.remedy import Remedy
from gridpab.arrays import Floats, Ints
from gridpab.explain.causes import CONTROL_WORDS, name_of_limit
from gridpab.explain.moves import moves_in_words, moves_of
from gridpab.messages.analysis import Advice, Move, Shortfall
from gridpab.model.problem import Problem
from gridpab.phrases import listed

_MOST_NAMED = 4
_DIGITS = 8


def advise(problem: Problem, remedy: Remedy) -> Advice:
    curtail_mw = {
        problem.injections.id[at]: round(float(remedy.curtail_mw[at]), _DIGITS)
        for at in np.argsort(-remedy.curtail_mw, kind="stable")
        if remedy.curtail_mw[at] > 0
    }
    relief = shortfalls(problem, remedy.keys, remedy.relief_mw)
    missing = [*_reserves(problem, remedy), *relief, *_supply(problem, remedy)]
    missing.sort(key=lambda shortfall: -shortfall.mw)
    cuts = _listing([f"{plant} by {figure(mw)} MW" for plant, mw in curtail_mw.items()])
    if len(curtail_mw) > 1:
        cuts = f"{figure(sum(curtail_mw.values()))} MW in all: {cuts}"
    if not missing:
        summary = f"Curtail {cuts}." if cuts else "The violation is within rounding."
    else:
        needs = _listing([_need(problem, shortfall) for shortfall in missing])
        summary = (
            f"Curtail {cuts}. That is not enough: it also takes {needs}."
            if cuts
            else f"Curtailment cannot help: it takes {needs}."
        )
    if not remedy.complete:
        summary += " Even that is only a part: too many limits are overloaded to list."
    if len(above := np.flatnonzero(remedy.above_cap_mw)):
        named = [
            f"{problem.injections.id[at]} by {figure(remedy.above_cap_mw[at])} MW" for at in above
        ]
        summary += f" Above {'their caps' if len(above) > 1 else 'its cap'}: {_listing(named)}."
    moves = _settings(problem, remedy)
    if moves:
        summary += f" That counts on moving {moves_in_words(problem, moves)}."
    return Advice(
        summary=summary,
        curtail_mw=curtail_mw,
        missing=missing,
        moves=moves,
        complete=remedy.complete,
    )


def _settings(problem: Problem, remedy: Remedy) -> list[Move]:
    levers, moved_mw = problem.constraints.levers, remedy.redispatch_mw
    if levers.of_units.all():
        return []
    change_mw = moved_mw[levers.up] + moved_mw[levers.down] * (levers.up != levers.down)
    return moves_of(problem, change_mw * ~levers.of_units[levers.up])


def _reserves(problem: Problem, remedy: Remedy) -> list[Shortfall]:
    """The controls of one lever act alike, so the one with the widest range stands for them."""
    controls, levers, found = problem.controls, problem.constraints.levers, []
    ways: list[tuple[Literal["up", "down"], Ints, Floats]] = [
        ("up", levers.up, remedy.reserve_up_mw),
        ("down", levers.down, remedy.reserve_down_mw),
    ]
    for way, lever_of_control, extra_mw in ways:
        for lever in np.flatnonzero(extra_mw):
            rows = np.flatnonzero(lever_of_control == lever)
            at = rows[(controls.up_mw + controls.down_mw)[rows].argmax()]
            mw = round(float(extra_mw[lever] * controls.per_mw[at]), _DIGITS)
            found.append(
                Shortfall(kind=controls.kind[at], id=controls.id[at], direction=way, mw=mw)
            )
    return found


def shortfalls(problem: Problem, keys: Ints, relief_mw: Floats) -> list[Shortfall]:
    found = []
    for key, mw in zip(keys.tolist(), relief_mw.tolist(), strict=True):
        name = name_of_limit(problem, problem.constraints.limits.decode(key))
        scale = problem.constraints.levers.dearest if name.kind == "budget" else 1.0
        found.append(Shortfall(**name._asdict(), mw=round(mw * scale, _DIGITS)))
    return found


def limit_name(problem: Problem, shortfall: Shortfall) -> str:
    """For a branch or an interface."""
    if shortfall.kind == "interface":
        return f"interface {shortfall.id}"
    branch = problem.grid.branch_label(problem.grid.branches.by_id[shortfall.id])
    return (
        f"{branch} after contingency {shortfall.contingency}" if shortfall.contingency else branch
    )


def _supply(problem: Problem, remedy: Remedy) -> list[Shortfall]:
    return [
        Shortfall(
            kind="supply",
            id=_landmark(problem, island),
            direction="up" if mw > 0 else "down",
            mw=round(abs(mw), _DIGITS),
        )
        for island, mw in enumerate(remedy.supply_mw.tolist())
        if mw
    ]


def _landmark(problem: Problem, island: int) -> str:
    """The id of a plant in this island or, where it has none, of a bus."""
    constraints = problem.constraints
    if (feeds := constraints.error_balance[island] * problem.injections.curtailable).any():
        return problem.injections.id[int(feeds.argmax())]
    reference = problem.topology.reference_bus[constraints.islands[island]]
    return str(problem.grid.network.buses[reference].id)


def _need(problem: Problem, shortfall: Shortfall) -> str:
    amount, name = figure(shortfall.mw), shortfall.id
    match shortfall.kind:
        case "budget":
            return f"{amount} more redispatch budget"
        case "supply":
            way = "supply" if shortfall.direction == "up" else "demand"
            if name not in problem.injections.id:
                name = problem.grid.bus_label(problem.grid.buses.by_id[name])
            return f"{amount} MW more {way} in the island of {name}"
        case "interface" | "branch":
            return f"{amount} MW of relief on {limit_name(problem, shortfall)}"
    words = CONTROL_WORDS[shortfall.kind]
    return words.need.format(amount, shortfall.direction, words.label(problem.grid, name))


def figure(mw: float) -> str:
    """Rounded up, so that an operator who follows the sentence does enough."""
    return f"{max(np.ceil(10 * mw - 1e-6), 1) / 10:.1f}"


def _listing(phrases: list[str]) -> str:
    return listed(phrases, _MOST_NAMED - (len(phrases) > _MOST_NAMED), last=" and ")
