"""Shorter and conditional forms of a boundary's cause, and the limit that it belongs to."""

import re

from gridpab.messages.boundaries import Boundary, Limit

_GRID_KINDS = ("branch", "interface", "budget")
# Each matches a phrase of `causes.py` with enough around it to leave users' names alone.
_CONDITIONAL = (
    (re.compile(r" reaches(?= its (\S+ M(W|VA) |m\w+imum of ))"), " would reach"),
    (re.compile(r"(^All \S+ MW of .*ward reserve.*) are(?= used up)", re.DOTALL), r"\1 would be"),
    (re.compile(r"(redispatch budget of \S+) is(?= spent)"), r"\1 would be"),
)
_AT_THEIR_ENDS = re.compile(r", with .* fully (up|down)(?=[,.])", re.DOTALL)


def foreseen(cause: str) -> str:
    """The cause of a boundary that is not reached."""
    for pattern, words in _CONDITIONAL:
        cause = pattern.sub(words, cause)
    return cause


def without_units(cause: str) -> str:
    return _AT_THEIR_ENDS.sub("", cause)


def leading_limit(boundary: Boundary) -> Limit | None:
    """The branch, interface or budget that weighs most. None where only reserves run out."""
    return next((each for each in boundary.limits if each.kind in _GRID_KINDS), None)


def limit_key(boundary: Boundary) -> tuple[str, ...]:
    """Equal for the boundaries of one limit, whatever the contingency and the marginal units."""
    limit = leading_limit(boundary)
    return (limit.kind, limit.id, limit.direction) if limit else (boundary.id,)


def limit_title(boundary: Boundary) -> str:
    """A few words, such as "branch C6" or "upward reserve"."""
    if (limit := leading_limit(boundary)) is None:
        return "downward reserve" if boundary.id.startswith("reserve-down") else "upward reserve"
    return titled(limit.kind, limit.id)


def titled(kind: str, name: str) -> str:
    if kind == "budget":
        return "redispatch budget"
    return name if name.lower().startswith((kind, "line")) else f"{kind} {name}"
