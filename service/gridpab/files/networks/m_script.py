"""Reads the tables of a MATPOWER `.m` file, and refuses one that would have to be run.

Rows, comments and continuations follow MATLAB's rules, which a reader that goes line by line
gets wrong without noticing.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Floats
from gridpab.errors import InputError
from gridpab.files.networks.m_arithmetic import NotArithmetic, Variables
from gridpab.files.networks.matpower import NUMBER_FIELDS, TEXT_FIELDS, Case

# After a name or a closing bracket an apostrophe is a transpose, not the start of a string.
_STRING = r"""(?<![\w\])}.'])'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
_REMARKS = rf"(?P<string>{_STRING})|[%#][^\n]*|(?P<continuation>\.\.\.[^\n]*\n)"
_STRING_OR_REMARK = re.compile(rf"""(?=['"%#.])(?:{_REMARKS})""")
_BRACKET = re.compile(rf"""(?=['"\[\](){{}}])(?:{_STRING}|[\[\](){{}}])""")
_BRACKET_OR_END = re.compile(rf"{_STRING}|[\[\](){{}};,\n]")
_CELL_TOKEN = re.compile(rf"{_STRING}|[;\n]|[^\s,;]+")
_TIGHT_COMMA = re.compile(r"\d,\d")
_SPACED_NUMBERS = re.compile(r"\d[ \t]+-?\d")
# Stands for a line end that was continued, so that line numbers can still be counted.
_CONTINUED = "\v"

_HEADER = re.compile(r"function\s*(?:\[(?P<many>[^\]]*)\]|\s(?P<one>\w+))\s*=\s*\w+")
_ASSIGNMENT = re.compile(r"(?P<target>\[[^\]=]*\]|[A-Za-z][^=]*+)\s*=(?!=)\s*(?P<value>.*)", re.S)
_CONTROL = re.compile(r"(if|else|elseif|for|parfor|while|do|switch|try|unwind_protect)\b")
_HARMLESS = re.compile(r"(clc|format|disp|fprintf|warning)\b")
_EXTENSION = re.compile(r"toggle_\w+\(\s*\w+\s*,\s*'on'\s*\)")
_ARITHMETIC: dict[type[ast.operator], Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}


@dataclass(frozen=True)
class _Statement:
    line: int
    text: str

    def refusal(self, reason: str) -> InputError:
        shown = " ".join(self.text[:200].split())[:70]
        return InputError.of(
            f"line {self.line}",
            f"{shown!r} {reason}. The file is read, never run, so its tables could be wrong; "
            "in MATLAB or Octave, write them out with savecase('plain.m', loadcase(...))",
        )


def parse_case(text: str) -> Case:
    return _Script().read(_statements(_without_comments(text)))


def literal_table(text: str) -> list[tuple[int, list[str]]]:
    """The cells of the one table that a file sets, by row, each row with its line."""
    tables: list[tuple[int, str]] = []
    for statement in _statements(_without_comments(text)):
        assignment = _ASSIGNMENT.fullmatch(statement.text)
        value = assignment["value"] if assignment else ""
        if re.fullmatch(r"function\b.*|define_constants|end|return", statement.text, re.S):
            continue
        if assignment and not tables and re.fullmatch(r"\[[^\[\]]*\]", value):
            tables.append((statement.line + _line_ends(statement.text[: -len(value)]), value[1:-1]))
        elif not re.fullmatch(r"idx_\w+(\(\))?", value):
            shown = " ".join(statement.text[:200].split())[:70]
            reason = f"{shown!r} is code, which is never run; the file must hold one plain table"
            raise InputError.of(f"line {statement.line}", reason)
    rows = []
    for line, body in tables:
        for part in body.split("\n"):
            rows += [
                (line, row.split()) for row in part.replace(",", " ").split(";") if row.strip()
            ]
            line += 1 + part.count(_CONTINUED)
    return rows


class _Script:
    def __init__(self) -> None:
        self._case, self._variables = Case(), Variables()
        self._prefix = "mpc."
        # The open `if`, and whether its present branch is the one that is taken.
        self._condition: tuple[_Statement, bool] | None = None

    def read(self, statements: Iterator[_Statement]) -> Case:
        for position, statement in enumerate(statements):
            if position == 0 and (header := _HEADER.match(statement.text)):
                outputs = (header["one"] or header["many"]).replace(",", " ").split()
                # Format version 1 returns each table as a variable of its own.
                self._prefix = f"{outputs[0]}." if len(outputs) == 1 else ""
            elif self._is_control(statement):
                continue
            elif re.match(r"(function|return|end|endfunction)\b", statement.text):
                break
            elif statement.text.startswith("define_constants"):
                self._variables.define_constants()
            elif _HARMLESS.match(statement.text):
                continue
            elif assignment := _ASSIGNMENT.fullmatch(statement.text):
                self._assign(statement, assignment["target"].rstrip(), assignment["value"])
            elif self._case.numbers or position > 0:
                raise statement.refusal("is code that may change the tables")
            else:
                reason = f"{statement.text[:40]!r} does not start a MATPOWER case"
                raise InputError.of(f"line {statement.line}", reason)
        else:
            if self._condition:
                raise self._condition[0].refusal("has no end")
        return self._case

    def _is_control(self, statement: _Statement) -> bool:
        """Follows an `if` on a plain number. True also for a statement that it passes over."""
        text, condition = statement.text, self._condition
        if condition and text in ("else", "end", "endif"):
            self._condition = (condition[0], not condition[1]) if text == "else" else None
            return True
        if not _CONTROL.match(text):
            return condition is not None and not condition[1]
        with suppress(NotArithmetic):
            if text.startswith("if") and not condition:
                value = self._variables.evaluate(text[2:])
                if value.size == 1 and not np.isnan(value.item()):
                    self._condition = statement, bool(value.item())
                    return True
        raise statement.refusal("makes the tables depend on code")

    def _assign(self, statement: _Statement, target: str, value: str) -> None:
        case, prefix, struct = self._case, self._prefix, self._prefix.removesuffix(".")
        names = re.findall(r"\w+|~", target)
        if target.startswith("["):
            if set(names) & ({struct} if struct else set(NUMBER_FIELDS)):
                raise statement.refusal("changes the case in code")
            is_plain = re.fullmatch(r"\[[\w\s,~]*\]", target)
            self._variables.bind_outputs(names, value if is_plain else "")
            return
        if struct and names[0] != struct:
            self._set_variable(statement, names[0], target, value)
            return
        field = re.match(r"\w+", target.removeprefix(prefix)) if target.startswith(prefix) else None
        if field is None:
            is_fresh = value.replace(" ", "") in ("struct", "struct()", "[]") and not case.numbers
            if not (is_fresh or _EXTENSION.fullmatch(value)):
                raise statement.refusal("builds or changes the case in code")
            return
        name = field[0]
        if name in NUMBER_FIELDS:
            self._set_table(statement, name, target, value)
            return
        self._set_variable(statement, prefix + name, target, value)
        if name in TEXT_FIELDS and target == prefix + name and (rows := _cells(value)) is not None:
            case.texts[name] = rows
        elif name not in case.unread:
            case.texts.pop(name, None)
            case.unread.append(name)

    def _set_table(self, statement: _Statement, name: str, target: str, value: str) -> None:
        is_whole = target == self._prefix + name
        try:
            if is_whole:
                self._case.numbers[name] = table = self._value(statement, name, value)
                self._variables.bind(target, table)
            else:
                self._variables.assign_cells(target, value)
                self._case.computed_lines.append(statement.line)
        except NotArithmetic:
            verb = "computes" if is_whole else "changes"
            reason = f"{verb} the {name} table in code that is more than plain arithmetic"
            raise statement.refusal(reason) from None

    def _set_variable(self, statement: _Statement, name: str, target: str, value: str) -> None:
        """What cannot be worked out is no fault until a table needs it."""
        try:
            if target == name:
                self._variables.bind(name, self._value(statement, name, value))
            else:
                self._variables.assign_cells(target, value)
        except (NotArithmetic, InputError):
            self._variables.forget(name)

    def _value(self, statement: _Statement, name: str, value: str) -> Floats:
        if re.fullmatch(r"zeros\(\s*0\s*,\s*\d+\s*\)", value):
            return np.empty((0, 0))
        if value.startswith("["):
            return _matrix(name, value, statement)
        scalar = _number("".join(value.split()))
        return self._variables.evaluate(value) if scalar is None else np.array([[scalar]])


def _without_comments(text: str) -> str:
    lines = re.split(r"\r\n|\r|\n", text.replace(_CONTINUED, " ").rstrip("\x1a"))
    depth = 0
    for number, line in enumerate(lines):
        mark = line.strip()
        depth += mark in ("%{", "#{")
        if depth:
            lines[number] = ""
            depth -= mark in ("%}", "#}")
    return _STRING_OR_REMARK.sub(
        lambda found: found["string"] or (_CONTINUED if found["continuation"] else ""),
        "\n".join(lines) + "\n",
    )


def _line_ends(text: str) -> int:
    return text.count("\n") + text.count(_CONTINUED)


def _statements(code: str) -> Iterator[_Statement]:
    start = position = depth = 0
    line = 1
    while found := (_BRACKET if depth else _BRACKET_OR_END).search(code, position):
        position, token = found.end(), found[0]
        if token in "[({":
            depth += 1
        elif token in "])}":
            depth = max(depth - 1, 0)
        elif token in ";,\n":
            raw = code[start : found.start()]
            if text := raw.strip():
                yield _Statement(line + _line_ends(raw[: len(raw) - len(raw.lstrip())]), text)
            line += _line_ends(code[start:position])
            start = position
    if depth:
        raise InputError.of(f"line {line}", "a bracket is never closed; is the file cut short?")


def _matrix(name: str, value: str, statement: _Statement) -> Floats:
    body = value[1:-1]
    if not value.endswith("]") or "[" in body:
        raise statement.refusal(f"computes the {name} table in code")

    rows: list[list[float]] = []
    line = statement.line + _line_ends(statement.text[: -len(value)])
    for text in body.split("\n"):
        if "," in text and _TIGHT_COMMA.search(text) and _SPACED_NUMBERS.search(text):
            reason = "mixes commas and spaces between digits; the decimal mark must be a point"
            raise InputError.of(f"line {line}", reason)
        for cells in filter(None, map(str.split, text.replace(",", " ").split(";"))):
            place = f"line {line} ({name} row {len(rows) + 1})"
            rows.append(_row(cells, place))
            # Cost curves of different lengths are often left unpadded, and say their own length.
            if len(cells) != len(rows[0]) and name != "gencost":
                reason = f"has {len(cells)} values where the first row has {len(rows[0])}"
                raise InputError.of(place, reason)
        line += 1 + text.count(_CONTINUED)
    width = max(map(len, rows), default=0)
    padded = [row + [math.nan] * (width - len(row)) for row in rows]
    return np.array(padded, dtype=float).reshape(len(rows), width)


def _row(cells: list[str], place: str) -> list[float]:
    try:
        return [float(cell) for cell in cells]
    except ValueError:
        values = [_number(cell) for cell in cells]
    if None in values:
        raise InputError.of(place, f"{cells[values.index(None)][:40]!r} is not a number")
    return [value for value in values if value is not None]


def _number(text: str) -> float | None:
    """A literal, or plain arithmetic such as the `12/sqrt(3)` of some published cases."""
    text = re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", text)
    try:
        return float(text)
    except ValueError:
        pass
    try:
        return _evaluate(ast.parse(text, mode="eval").body) if len(text) < 100 else None
    except (SyntaxError, ValueError, ArithmeticError):
        return None


def _evaluate(node: ast.expr) -> float:
    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_evaluate(operand)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
            return _ARITHMETIC[type(op)](_evaluate(left), _evaluate(right))
        case ast.Call(func=ast.Name(id="sqrt"), args=[argument]):
            return math.sqrt(_evaluate(argument))
    raise ValueError("not plain arithmetic")


def _cells(value: str) -> list[list[str]] | None:
    """The rows of a literal cell or character array, or None for anything else."""
    if value[:1] + value[-1:] not in ("{}", "[]"):
        return None
    rows: list[list[str]] = [[]]
    for token in _CELL_TOKEN.findall(value[1:-1]):
        if token in ";\n":
            rows.append([])
        elif token[0] in "'\"":
            rows[-1].append(token[1:-1].replace(token[0] * 2, token[0]).strip())
        else:
            rows[-1].append(token)
    return [row for row in rows if row]
