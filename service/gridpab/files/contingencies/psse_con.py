"""Reads a PSS/E contingency description file, .con."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, takewhile

from gridpab.files.contingencies.elements import SwitchedCircuit
from gridpab.files.contingencies.entries import Entry, Findings, UnusableError
from gridpab.files.contingencies.psse_sub import Subsystems
from gridpab.files.contingencies.psse_words import NO_END, PsseElements, Statement

_RULES = ("SINGLE", "DOUBLE", "BUSDOUBLE", "PARALLEL")
_NOT_A_LOSS = "is not the loss of a branch, bus, machine or DC line"


class ConReader:
    def __init__(self, elements: PsseElements, subsystems: Subsystems, findings: Findings) -> None:
        self._elements, self._subsystems, self._findings = elements, subsystems, findings
        self._skipped: set[str] = set()

    def read(self, lines: Sequence[Statement]) -> None:
        findings, rules, file_end = self._findings, [], None
        for head, body, is_closed in _blocks(lines):
            if head.is_end:
                file_end = head.line
                continue
            if file_end:
                findings.note(file_end, "PSS/E stops at this END, but what follows is read too")
                file_end = None
            if head.words[0] == "CONTINGENCY":
                self._contingency(head, body, is_closed)
            elif head.words == ["SKIP"]:
                self._skip(body)
            elif head.words[0] in _RULES and not body:
                rules.append(head)
            else:
                findings.leave_out(head.text, head.line, "this statement is not understood")
        # A SKIP block may follow the rules that it applies to.
        for rule in rules:
            try:
                for flaw in self._expand(rule):
                    findings.leave_out(rule.text, rule.line, f"some may be missing: {flaw}")
            except UnusableError as error:
                findings.leave_out(rule.text, rule.line, str(error))

    def _contingency(self, head: Statement, body: list[Statement], is_closed: bool) -> None:
        entry = self._findings.add(" ".join(head.written[1:]), head.line)
        for statement in body:
            with entry.part(statement.line):
                self._act(statement, entry)
        if not is_closed:
            entry.flaw(head.line, NO_END)

    def _act(self, statement: Statement, entry: Entry) -> None:
        elements = self._elements
        match statement.words:
            case [*_, "DISPATCH"]:
                raise UnusableError("DISPATCH is not followed; only participation picks up a loss")
            case ["OPEN", "BUS", bus]:
                entry.branches += elements.around(elements.numbered(bus))
            case ["OPEN", "BRANCH", *ends]:
                entry.branches += elements.circuit(ends)[0].branches
            case ["OPEN", "THREEWINDING", *ends]:
                circuit, first = elements.circuit(ends)
                if len(circuit.branches) != 3:
                    raise UnusableError(f"{circuit.id} is not a three-winding transformer")
                entry.branches.append(circuit.branches[circuit.buses.index(first)])
            case ["OPEN", _]:
                entry.branches += elements.branches(statement.written[1])
            case ["REMOVE" | "OPEN", "UNIT", label, "FROM" | "AT", "BUS", bus]:
                entry.units.append(elements.machine(elements.numbered(bus), label))
            case ["BLOCK", "TWOTERMDC" | "VSCDC", _] | ["BLOCK", "DC", "BRANCH", _]:
                entry.links.append(statement.written[-1])
            case _:
                raise UnusableError(f"{statement.text!r} {_NOT_A_LOSS}")

    def _skip(self, body: list[Statement]) -> None:
        for statement in body:
            try:
                self._skipped.add(self._elements.circuit(statement.words)[0].id)
            except UnusableError as error:
                self._findings.note(statement.line, f"nothing is skipped, as {error}")

    def _expand(self, rule: Statement) -> list[str]:
        """Adds the contingencies that a rule stands for, and returns why some may be missing."""
        elements, add, line = self._elements, self._findings.add, rule.line
        match [word for word in rule.words if word != "OUTAGE"]:
            case [count, "BRANCH", "IN", _, *_] | [count, "TIE", "FROM", _, *_] as words:
                found, flaws = self._subsystems.circuits(words[1:])
                found = [each for each in found if each.in_service and each.id not in self._skipped]
                for group in _groups(count, found):
                    entry = add(" + ".join(each.id for each in group), line)
                    entry.branches += [id for each in group for id in each.branches]
                return flaws
            case ["SINGLE" | "DOUBLE" as count, "UNIT", "IN", *words]:
                scope, generators = self._subsystems.scope(words), elements.network.generators
                # A base point may run a machine that the network file has switched off.
                inside = scope.buses[elements.grid.generator_bus].nonzero()[0].tolist()
                for rows in combinations(inside, 1 + (count == "DOUBLE")):
                    ids = [generators[row].id for row in rows]
                    add(" + ".join(ids), line).units += ids
                return scope.flaws
            case ["SINGLE", "BUS", "IN", *words]:
                scope = self._subsystems.scope(words)
                for bus in (scope.buses & elements.grid.bus_in_service).nonzero()[0].tolist():
                    entry = add(f"bus {elements.network.buses[bus].id}", line)
                    with entry.part(line):
                        entry.branches += elements.around(bus)
                return scope.flaws
        raise UnusableError("this rule is not understood")


def _groups(rule: str, circuits: list[SwitchedCircuit]) -> Iterable[tuple[SwitchedCircuit, ...]]:
    if rule in ("SINGLE", "DOUBLE"):
        return combinations(circuits, 1 + (rule == "DOUBLE"))
    sharing: defaultdict[object, list[SwitchedCircuit]] = defaultdict(list)
    for circuit in circuits:
        for key in set(circuit.buses) if rule == "BUSDOUBLE" else [frozenset(circuit.buses)]:
            sharing[key].append(circuit)
    if rule == "PARALLEL":
        return [tuple(group) for group in sharing.values() if len(group) > 1]
    return dict.fromkeys(pair for group in sharing.values() for pair in combinations(group, 2))


def _blocks(lines: Sequence[Statement]) -> Iterator[tuple[Statement, list[Statement], bool]]:
    """Each statement outside a block, with the block that it opens and whether that has its END.

    No block runs past the next CONTINGENCY or rule, so one without an END costs only itself.
    """
    at = 0
    while at < len(lines):
        head, body = lines[at], []
        depth = int(head.words[0] in ("CONTINGENCY", "SKIP") or "DISPATCH" in head.words)
        following = (lines[each] for each in range(at + 1, len(lines) if depth else 0))
        for each in takewhile(lambda s: s.words[0] not in ("CONTINGENCY", *_RULES), following):
            at += 1
            if depth == 1 and not each.is_end:
                body.append(each)
            depth += (each.words[-1] == "DISPATCH") - each.is_end
            if not depth:
                break
        at += 1
        yield head, body, not depth
