"""Reads a PSS/E monitored element file, .mon."""

from collections.abc import Iterator, Sequence

from gridpab.errors import InputError
from gridpab.files.contingencies.entries import Findings, UnusableError
from gridpab.files.contingencies.psse_sub import Subsystems
from gridpab.files.contingencies.psse_words import NO_END, PsseElements, Statement, number
from gridpab.messages.base_point import Interface
from gridpab.messages.validation import validate
from gridpab.phrases import listed


class MonReader:
    def __init__(self, elements: PsseElements, subsystems: Subsystems, findings: Findings) -> None:
        self._elements, self._subsystems, self._findings = elements, subsystems, findings
        self._monitored: set[str] = set()

    def read(self, lines: Sequence[Statement]) -> None:
        findings, voltages = self._findings, []
        for head, body, is_closed in _blocks(lines):
            words = head.words[head.words[0] == "MONITOR" :]
            if words[:1] == ["INTERFACE"] and len(words) > 1:
                self._interface(head, body, is_closed)
                continue
            if words[:1] == ["VOLTAGE"]:
                voltages.append(head.line)
            elif words != ["BRANCH"]:
                self._monitor(head, words)
            elif not is_closed:
                self._give_up(head, NO_END)
            for statement in body:
                self._monitor(statement, statement.words)
        if voltages:
            rest = f", here and on lines {listed(voltages[1:])}" * (len(voltages) > 1)
            findings.note(voltages[0], f"voltages are not checked{rest}")
        findings.monitored = self._monitored | (findings.monitored or set())

    def _monitor(self, statement: Statement, words: list[str]) -> None:
        elements, flaws = self._elements, list[str]()
        try:
            match words:
                case ["ALL", "BRANCH"]:
                    found = elements.circuits
                case ["BRANCH", "IN", _, *_] | ["TIE", "FROM", _, *_]:
                    found, flaws = self._subsystems.circuits(words)
                case _:
                    found = [elements.circuit(words)[0]]
            self._monitored.update(id for each in found for id in each.branches)
        except UnusableError as error:
            flaws = [str(error)]
        for flaw in flaws:
            self._give_up(statement, flaw)

    def _give_up(self, statement: Statement, reason: str) -> None:
        self._findings.monitors_all = True
        self._findings.note(statement.line, f"{statement.text!r} cannot be followed: {reason}")

    def _interface(self, head: Statement, body: list[Statement], is_closed: bool) -> None:
        findings, grid, at = self._findings, self._elements.grid, head.words.index("INTERFACE") + 1
        entry, members = findings.add(f"interface {head.written[at]}", head.line), []
        for statement in body:
            with entry.part(statement.line):
                circuit, start = self._elements.circuit(statement.words)
                id = circuit.branches[circuit.buses.index(start) % len(circuit.branches)]
                is_forward = grid.from_bus[grid.branches.by_id[id]] == start
                members.append({"branch": id, "weight": 1.0 if is_forward else -1.0})
        with entry.part(head.line):
            if not is_closed:
                raise UnusableError(NO_END)
            mw = _rating_mw(head.words[at + 1 :])
        if entry.flaws:
            return
        fields = {"id": head.written[at], "branches": members, "min_mw": -mw, "max_mw": mw}
        try:
            findings.interfaces.append(validate(Interface, fields))
        except InputError as error:
            entry.flaw(head.line, str(error.faults[0]))
        else:
            # PSS/E checks an interface after each contingency too, so a result has to own up.
            entry.flaw(head.line, "it is limited in the intact grid, but not after contingencies")


def _rating_mw(words: list[str]) -> float:
    match words:
        case ["RATING" | "RATINGS", rating, *_] if number(rating) > 0:
            return number(rating)
    raise UnusableError("it has no RATING")


def _blocks(lines: Sequence[Statement]) -> Iterator[tuple[Statement, list[Statement], bool]]:
    """Each statement outside a block, with the block that it opens and whether that has its END."""
    head, body = None, list[Statement]()
    for statement in lines:
        words = statement.words[statement.words[0] == "MONITOR" :]
        opens = words == ["BRANCH"] or (words[:1] == ["INTERFACE"] and len(words) > 1)
        if head and (opens or statement.is_end or statement.words[0] == "MONITOR"):
            yield head, body, statement.is_end
            head, body = None, []
        if head:
            body.append(statement)
        elif opens:
            head = statement
        elif not statement.is_end:
            yield statement, [], True
    if head:
        yield head, body, False
