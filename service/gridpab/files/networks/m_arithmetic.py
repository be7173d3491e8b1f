"""Works out the plain arithmetic with which MATPOWER cases convert the units of their columns.

Anything else raises NotArithmetic: no name is looked up outside the file, and nothing is run.
"""

import math
import re
from collections.abc import Callable

import numpy as np

from gridpab.arrays import Floats, Ints


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), start=first)}


# What MATPOWER's functions return, in their order.
_INDICES = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "true": 1, "false": 0}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    **{"sqrt": np.sqrt, "abs": np.abs, "sin": np.sin, "cos": np.cos, "tan": np.tan},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_TOKEN = re.compile(
    r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][+-]?\d+)?|[A-Za-z]\w*(?:\.\w+)*|\.[*/^]|\S"
)
_LONGEST_STATEMENT = 400
# Bounds the time and the memory that a file can ask for.
_MOST_CELLS = 50_000_000


class NotArithmetic(Exception):
    pass


class Variables:
    """By full name, such as `mpc.bus`. Every value is a two-dimensional array."""

    def __init__(self) -> None:
        self._values: dict[str, Floats | None] = {}
        self._cells_left = _MOST_CELLS
        self._tokens: list[str] = []
        self.define_constants()

    def define_constants(self) -> None:
        for constants in _INDICES.values():
            self._values |= {name: _scalar(number) for name, number in constants.items()}

    def bind(self, name: str, value: Floats) -> None:
        self.forget(name)
        self._values[name] = value

    def bind_outputs(self, names: list[str], call: str) -> None:
        """Of `[PQ, PV, ...] = idx_bus`, where the order counts and the names may be any."""
        for name in names:
            self.forget(name)
        numbers = _INDICES.get(call.removesuffix("()"), {}).values()
        self._values |= {name: _scalar(each) for name, each in zip(names, numbers, strict=False)}

    def forget(self, name: str) -> None:
        """For a variable that code has set to something unknown."""
        self._values[name] = None

    def evaluate(self, expression: str) -> Floats:
        self._start(expression)
        try:
            with np.errstate(all="ignore"):
                value = self._sum()
        except RecursionError:
            raise NotArithmetic from None
        self._expect("")
        return self._spent(value).copy()

    def assign_cells(self, target: str, expression: str) -> None:
        """Changes, in place, the cells of a target such as `mpc.bus(:, [PD, QD])`."""
        value = self.evaluate(expression)
        self._start(target)
        if (table := self._values.get(self._next())) is None:
            raise NotArithmetic
        rows, columns = self._cells(table)
        self._expect("")
        if value.size != 1 and value.shape != (len(rows), len(columns)):
            raise NotArithmetic
        table[np.ix_(rows, columns)] = value

    def _start(self, text: str) -> None:
        if len(text) > _LONGEST_STATEMENT:
            raise NotArithmetic
        self._tokens = _TOKEN.findall(text)[::-1]

    def _peek(self) -> str:
        return self._tokens[-1] if self._tokens else ""

    def _next(self) -> str:
        return self._tokens.pop() if self._tokens else ""

    def _expect(self, token: str) -> None:
        if self._next() != token:
            raise NotArithmetic

    def _spent(self, value: Floats) -> Floats:
        self._spend(value.size)
        return value

    def _spend(self, cells: int) -> None:
        self._cells_left -= cells
        if self._cells_left < 0:
            raise NotArithmetic

    def _apply(self, operator: str, left: Floats, right: Floats) -> Floats:
        one_left, one_right = left.size == 1, right.size == 1
        # Without a dot these are matrix operations, unless a scalar stands where it must.
        is_by_cell = {"*": one_left or one_right, "/": one_right, "^": one_left and one_right}
        if not is_by_cell.get(operator, one_left or one_right or left.shape == right.shape):
            raise NotArithmetic
        return self._spent(_OPERATORS[operator[-1]](left, right))

    def _sum(self) -> Floats:
        value = self._product()
        while self._peek() in ("+", "-"):
            value = self._apply(self._next(), value, self._product())
        return value

    def _product(self) -> Floats:
        value = self._signed(self._power)
        while self._peek() in ("*", "/", ".*", "./"):
            value = self._apply(self._next(), value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Floats]) -> Floats:
        if self._peek() in ("+", "-"):
            return self._apply(self._next(), _scalar(0), self._signed(operand))
        return operand()

    def _power(self) -> Floats:
        value = self._operand()
        while self._peek() in ("^", ".^"):
            value = self._apply(self._next(), value, self._signed(self._operand))
        return value

    def _operand(self) -> Floats:
        if self._peek() == "(":
            return self._bracketed()
        name = self._peek()
        if name in _FUNCTIONS and name not in self._values:
            self._next()
            return self._spent(_FUNCTIONS[name](self._bracketed()))
        value = self._atom()
        return value[np.ix_(*self._cells(value))] if self._peek() == "(" else value

    def _bracketed(self) -> Floats:
        self._expect("(")
        value = self._sum()
        self._expect(")")
        return value

    def _atom(self) -> Floats:
        token = self._next()
        if re.match(r"\.?[0-9]", token):
            return _scalar(float(token))
        if token in _CONSTANTS and token not in self._values:
            return _scalar(_CONSTANTS[token])
        if (value := self._values.get(token)) is None:
            raise NotArithmetic
        return value

    def _cells(self, table: Floats) -> tuple[Ints, Ints]:
        self._expect("(")
        rows = self._positions(table.shape[0])
        self._expect(",")
        columns = self._positions(table.shape[1])
        self._expect(")")
        self._spend(len(rows) * len(columns))
        return rows, columns

    def _positions(self, count: int) -> Ints:
        """Counted from 0, for `:`, `PD`, `3:4` or a list of such in brackets."""
        if self._peek() == ":":
            self._next()
            return np.arange(count)
        if self._peek() != "[":
            return self._span(count)
        self._next()
        spans = [self._span(count)]
        while self._peek() != "]":
            if self._peek() == ",":
                self._next()
            spans.append(self._span(count))
        self._next()
        return np.concatenate(spans)

    def _span(self, count: int) -> Ints:
        ends = [self._atom().ravel()]
        if self._peek() == ":":
            self._next()
            ends.append(self._atom().ravel())
        # A table never grows here, and a list of ones may be a mask.
        if any(len(end) != 1 or not 1 <= end[0] <= count or end[0] % 1 for end in ends):
            raise NotArithmetic
        return np.arange(int(ends[0][0]) - 1, int(ends[-1][0]))


def _scalar(value: float) -> Floats:
    return np.array([[value]], dtype=float)
