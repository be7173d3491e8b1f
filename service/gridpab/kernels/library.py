"""Calls a kernel, having checked each array against the kernel's own declaration.

    KERNEL int64_t scale(int64_t rows, int64_t columns, double matrix[rows * columns], double by)

is `call("scale", rows=..., columns=..., matrix=..., by=...)`. Each array must be C-contiguous, of
that type and that many elements, and writeable unless it is const. A length is made of numbers and
integer parameters, with +, - and *. No name may be a keyword of Python. Other threads run during
a call.
"""

import ctypes
import os
import re
from collections.abc import Callable, Sequence
from functools import cache
from itertools import takewhile
from math import prod
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from gridpab.errors import KernelError
from gridpab.kernels.build import LEVELS, PLAIN, library_of, sources

# As kernels.h has it.
LANES = 8
_CACHE_LINE = 64
_CONSTANTS = {"LANES": LANES, "__builtins__": {}}
_NO_MEMORY, _BAD_INDEX = -(2**63), 1 - 2**63
_SCALARS = {"int64_t": ctypes.c_int64, "double": ctypes.c_double}
_ELEMENTS: dict[str, np.dtype[Any]] = {
    **{"double": np.dtype("f8"), "float": np.dtype("f4"), "bool": np.dtype("?")},
    **{f"{kind}_t": np.dtype(kind) for kind in ("uint8", "int8", "int16", "int32", "int64")},
}
_PARAMETER = re.compile(r"\s*(const )?(\w+)\s+(\w+)(?:\[(?:restrict )?(.+)\])?\s*", re.DOTALL)
# What each level needs of the processor, in the words of NumPy 2.4 and of earlier releases.
_NEEDS: dict[str, list[set[str]]] = {
    "x86_64_v4": [{"X86_V4"}, {"AVX512_SKX"}],
    "x86_64_v3": [{"X86_V3"}, {"AVX2", "FMA3", "F16C"}],
    PLAIN: [set()],
}
_address_of, _first_byte = ctypes.addressof, ctypes.c_char.from_buffer


class _Parameter(NamedTuple):
    kind: str
    is_const: bool
    length: str | None


def call(name: str, /, **arguments: Any) -> int:
    function, check = _kernel(name)
    if len(arguments) != len(check.names):
        raise TypeError(f"{name} takes {', '.join(check.names)}")
    return _result(name, function(*check(arguments)))


def prepared(name: str, /, **fixed: Any) -> Callable[..., int]:
    """A `call` that takes the other arguments, and checks these only once."""
    function, (early, late, in_order) = _kernel(name)[0], _in_two_steps(name, *fixed)
    values = early(fixed)

    def finish(**arguments: Any) -> int:
        if len(arguments) != len(late.names):
            raise TypeError(f"{name} still takes {', '.join(late.names)}")
        return _result(name, function(*in_order(values + late(arguments | fixed))))

    return finish


def aligned(shape: tuple[int, ...], dtype: type[np.generic]) -> Any:
    """An empty array that starts on a cache line, so that no vector of it lies across two."""
    space = np.empty(prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    start = -_address_of(_first_byte(space.data)) % _CACHE_LINE
    return space[start : start - _CACHE_LINE].view(dtype).reshape(shape)


class _ArgumentCheck:
    """Turns the arguments `names` of a kernel into what ctypes passes, in that order."""

    def __init__(self, kernel: str, names: Sequence[str]) -> None:
        self._kernel, self.names = kernel, names
        parameters = [_parameters(kernel)[name] for name in names]
        self._arrays = [
            (at, _ELEMENTS[each.kind], each.is_const)
            for at, each in enumerate(parameters)
            if each.length
        ]
        # The declared lengths are Python too, and one expression gives all with the least delay.
        lengths = ", ".join(each.length for each in parameters if each.length)
        self._expression = compile(f"[{', '.join(names)}], [{lengths}]", kernel, "eval")

    def __call__(self, arguments: dict[str, Any]) -> list[Any]:
        given: tuple[list[Any], list[int]] = eval(self._expression, _CONSTANTS, arguments)
        values, lengths = given
        for (at, dtype, is_const), length in zip(self._arrays, lengths, strict=True):
            array = values[at]
            if array.size != length or (array.dtype is not dtype and array.dtype != dtype):
                raise self._refusal(at, dtype, length)
            try:
                # The quickest way. It takes only what is C-contiguous, writeable and not empty.
                values[at] = _address_of(_first_byte(array))
            except (TypeError, ValueError):
                flags = array.flags
                if not (flags.c_contiguous and (is_const or flags.writeable)):
                    raise self._refusal(at, dtype, length) from None
                # Even an empty array has an address, which memcpy insists on.
                values[at] = array.ctypes.data
        return values

    def _refusal(self, at: int, dtype: np.dtype[Any], length: int) -> TypeError:
        return TypeError(f"{self._kernel} needs {length} contiguous {dtype} as {self.names[at]}")


def _result(name: str, returned: int) -> int:
    if returned == _NO_MEMORY:
        raise MemoryError(name)
    if returned == _BAD_INDEX:
        raise IndexError(name)
    return returned


@cache
def _kernel(name: str) -> tuple[Callable[..., int], _ArgumentCheck]:
    function, parameters = getattr(load(), name), _parameters(name)
    function.restype = ctypes.c_int64
    function.argtypes = [
        ctypes.c_void_p if each.length else _SCALARS[each.kind] for each in parameters.values()
    ]
    return function, _ArgumentCheck(name, list(parameters))


@cache
def _in_two_steps(
    name: str, *early: str
) -> tuple[_ArgumentCheck, _ArgumentCheck, Callable[[list[Any]], Sequence[Any]]]:
    """The checks of the `early` arguments and of the rest, and what puts both in order."""
    late = [each for each in _parameters(name) if each not in early]
    in_order = itemgetter(*map([*early, *late].index, _parameters(name)))
    return _ArgumentCheck(name, early), _ArgumentCheck(name, late), in_order


@cache
def _parameters(name: str) -> dict[str, _Parameter]:
    parameters = {}
    for text in filter(str.strip, _declarations()[name].replace("void", "").split(",")):
        found = _PARAMETER.fullmatch(text)
        assert found, text
        parameters[found[3]] = _Parameter(found[2], bool(found[1]), found[4])
    return parameters


@cache
def _declarations() -> dict[str, str]:
    code = re.sub(r"//.*", "", "".join(sources().values()))
    return dict(re.findall(r"KERNEL\s+int64_t\s+(\w+)\(([^)]*)\)", code))


@cache
def load() -> ctypes.CDLL:
    """The quickest library that this processor runs, unless GRIDPAB_KERNELS names another."""
    levels = usable_levels()
    if (level := os.environ.get("GRIDPAB_KERNELS") or levels[0]) not in levels:
        choices = " or ".join(levels)
        raise KernelError(f"on this processor GRIDPAB_KERNELS must be {choices}, not {level!r}")
    try:
        return ctypes.CDLL(str(library_of(level)))
    except OSError as error:
        raise KernelError(
            f"the compiled kernels are missing or out of date, so install gridpab again ({error})"
        ) from error


def usable_levels() -> list[str]:
    """Those that this processor runs, the quickest first."""
    config: Any = np.show_config(mode="dicts")
    extensions = config.get("SIMD Extensions", {})
    has = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    # Each level includes those below it.
    met = takewhile(lambda level: any(names <= has for names in _NEEDS[level]), LEVELS[::-1])
    return list(met)[::-1]
