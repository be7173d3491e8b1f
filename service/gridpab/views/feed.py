"""Outputs as a few lines each, for someone who follows them in a terminal."""

import threading
from collections.abc import Iterator

from rich.console import Console
from rich.text import Text

from gridpab.explain.limits import limit_title
from gridpab.messages.alert import Alert
from gridpab.messages.boundaries import BoundarySet
from gridpab.messages.codec import OutputType
from gridpab.messages.rejection import Rejection
from gridpab.phrases import counted, duration, shortened
from gridpab.views.plan import headline
from gridpab.views.printable import printable
from gridpab.views.status.figures import moment, mw_at_least, mw_range, percent
from gridpab.views.terminal import tally

_MOST_LISTED = 5
_SETS_WAIT_S = 0.3


class Printer:
    """Prints alerts and rejections at once. Sets wait a moment, so that alerts lead."""

    def __init__(self, console: Console, *, details: bool) -> None:
        self._console, self._details = console, details
        self._lock = threading.Lock()
        self._waiting: list[Text] = []
        self._failure: BaseException | None = None

    def show(self, message: OutputType) -> None:
        if self._failure:
            raise self._failure
        with self._lock:
            if not isinstance(message, BoundarySet):
                self._console.print(describe(message))
                return
            self._waiting.append(describe(message) if self._details else one_line(message))
            if len(self._waiting) == 1:
                timer = threading.Timer(_SETS_WAIT_S, self._print_later)
                timer.daemon = True
                timer.start()

    def _print_later(self) -> None:
        """A closed pipe must end the command, and not just the timer's thread."""
        try:
            self.close()
        except (OSError, SystemExit) as failure:
            self._failure = failure

    def close(self) -> None:
        """Prints the sets that wait."""
        with self._lock:
            waiting, self._waiting = self._waiting, []
            for text in waiting:
                self._console.print(text)


def one_line(found: BoundarySet) -> Text:
    """What is wrong with a set is never left out, only shortened."""
    risk, skipped = found.risk, len(found.contingencies_not_evaluated)
    doubts = ["INCOMPLETE"] * (not found.complete) + ["REGION EMPTY"] * found.region_empty
    doubts += ["FORECAST OUTSIDE"] * (found.forecast_violation_mw > 0 and not found.region_empty)
    doubts += [f"{skipped:,} NOT EVALUATED"] * bool(skipped)
    parts = [_heading(found), *doubts]
    if risk and risk.probability is not None and risk.basis != "measured":
        likely = "".join(f" ({limit_title(each)})" for each in risk.boundaries[:1])
        parts.append(f"risk {percent(risk.probability)}{likely}")
    parts += ["has a plan"] * bool(found.plan)
    parts += [counted(len(found.warnings), "warning")] * bool(found.warnings)
    return Text(printable("; ".join(parts)), "yellow" if doubts else "dim")


def describe(message: OutputType) -> Text:
    """A headline and indented details."""
    if isinstance(message, BoundarySet):
        lines, style = _boundary_set(message), "bold" if message.complete else "bold yellow"
    elif isinstance(message, Alert):
        colour = "red" if message.severity == "critical" else "yellow"
        lines, style = _alert(message), "bold" if message.state == "cleared" else f"bold {colour}"
    else:
        lines, style = _rejection(message), "bold magenta"
    first, *details = map(printable, lines)
    return Text.assemble((first, style), *(f"\n    {line}" for line in details))


def _heading(found: BoundarySet) -> str:
    count = len(found.boundaries)
    return (
        f"{moment(found.interval_start)} UTC  SET revision {found.revision}: "
        f"{count} {'boundary' if count == 1 else 'boundaries'}, {tally(found)}"
        + (f", over {duration(found.odps.span_s)}" if found.odps.span_s else "")
    )


def _boundary_set(found: BoundarySet) -> Iterator[str]:
    yield _heading(found)
    if not found.complete:
        yield f"INCOMPLETE: the search was cut short with {found.odps.undecided:,} points undecided"
    if found.region_empty:
        yield "The region is empty."
    elif found.forecast_violation_mw > 0:
        yield f"The forecast itself is outside by {mw_at_least(found.forecast_violation_mw)} MW."
    yield from _first(
        [
            f"{rank}. {boundary.cause} (excludes {boundary.excludes:,})"
            for rank, boundary in enumerate(found.boundaries, 1)
        ]
    )
    yield from _first(
        [f"Not evaluated: {each.id}: {each.reason}" for each in found.contingencies_not_evaluated]
    )
    if found.risk and found.risk.probability is not None and found.risk.basis != "measured":
        yield f"Risk: {percent(found.risk.probability)}"
    if found.plan:
        yield f"Plan: {headline(found.plan)}"
    if (box := found.do_not_exceed) and box.exists:
        limits = zip(found.plants, zip(box.lower_mw, box.upper_mw, strict=True), strict=True)
        spans = [f"{name} {mw_range(mw)} MW" for name, mw in limits]
        plants = len(spans) - len(found.uncertain_loads)
        yield from _first([f"Do not exceed: {span}" for span in spans[:plants]])
        yield from _first([f"Those hold for a load of: {span}" for span in spans[plants:]])
    elif box:
        yield f"No do-not-exceed limits: {box.reason}"
    yield from (f"Warning: {warning}" for warning in found.warnings)


def _alert(alert: Alert) -> Iterator[str]:
    amount = f" by {mw_at_least(alert.violation_mw)} MW" if alert.violation_mw else ""
    remarks = f"{alert.severity}, late" if alert.late else alert.severity
    yield f"{moment(alert.observed_at)} UTC  ALERT {alert.state}: {alert.kind}{amount} ({remarks})"
    yield alert.summary
    if alert.advice and alert.advice.summary not in alert.summary:
        yield alert.advice.summary


def _rejection(rejection: Rejection) -> Iterator[str]:
    named = f" (message {rejection.message_id})" if rejection.message_id else ""
    yield f"{'ROWS LEFT OUT of' if rejection.partial else 'REFUSED'} {rejection.routing_key}{named}"
    for fault in rejection.faults:
        yield f"{fault.field}: {fault.reason}" if fault.field else fault.reason


def _first(lines: list[str]) -> list[str]:
    return shortened(lines, _MOST_LISTED, str)
