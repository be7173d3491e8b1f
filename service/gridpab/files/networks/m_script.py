"""Reads the literal tables of a MATPOWER `.m` file, and refuses one that would have to be run.

Rows, comments and continuations follow MATLAB's rules, which a reader that goes line by line
gets wrong without noticing.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Floats
from gridpab.errors import InputError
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
_ASSIGNMENT = re.compile(r"(?P<target>\[[^\]=]*\]|[A-Za-z][^=]*?)\s*=(?!=)\s*(?P<value>.*)", re.S)
_CONTROL = re.compile(r"(if|for|parfor|while|switch|try)\b")
_HARMLESS = re.compile(r"(define_constants|clc|format|disp|fprintf|warning)\b")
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
    case = Case()
    prefix = "mpc."
    for position, statement in enumerate(_statements(_without_comments(text))):
        if position == 0 and (header := _HEADER.match(statement.text)):
            outputs = (header["one"] or header["many"]).replace(",", " ").split()
            # Format version 1 returns each table as a variable of its own.
            prefix = f"{outputs[0]}." if len(outputs) == 1 else ""
        elif re.match(r"(function|return|end|endfunction)\b", statement.text):
            break
        elif _CONTROL.match(statement.text):
            raise statement.refusal("makes the tables depend on code")
        elif _HARMLESS.match(statement.text):
            continue
        elif assignment := _ASSIGNMENT.fullmatch(statement.text):
            _assign(case, prefix, statement, assignment)
        elif case.numbers or position > 0:
            raise statement.refusal("is code that may change the tables")
        else:
            raise InputError.of(
                f"line {statement.line}", f"{statement.text[:40]!r} does not start a MATPOWER case"
            )
    return case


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


def _assign(case: Case, prefix: str, statement: _Statement, assignment: re.Match[str]) -> None:
    target, value = assignment["target"], assignment["value"]
    struct = prefix.removesuffix(".")
    if target.startswith("["):
        if set(re.findall(r"\w+", target)) & ({struct} if struct else set(NUMBER_FIELDS)):
            raise statement.refusal("changes the case in code")
        return
    if struct and re.match(r"\w+", target)[0] != struct:  # type: ignore[index]
        return
    field = re.match(r"\w+", target.removeprefix(prefix)) if target.startswith(prefix) else None
    if field is None:
        is_fresh = value.replace(" ", "") in ("struct", "struct()", "[]") and not case.numbers
        if not (is_fresh or _EXTENSION.fullmatch(value)):
            raise statement.refusal("builds or changes the case in code")
        return
    name = field[0]
    is_whole = target == prefix + name
    if name in NUMBER_FIELDS:
        if not is_whole:
            raise statement.refusal(f"changes the {name} table in code")
        case.numbers[name] = _matrix(name, value, statement)
    elif name in TEXT_FIELDS and is_whole and (rows := _cells(value)) is not None:
        case.texts[name] = rows
    elif name not in case.unread:
        case.texts.pop(name, None)
        case.unread.append(name)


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
    if re.fullmatch(r"zeros\(\s*0\s*,\s*\d+\s*\)", value):
        return np.empty((0, 0))
    if not value.startswith("["):
        scalar = _number("".join(value.split()))
        if scalar is None:
            raise statement.refusal(f"computes {name} in code")
        return np.array([[scalar]])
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
