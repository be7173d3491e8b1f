"""Calls a kernel, having checked each array against the kernel's own declaration.

    KERNEL int64_t scale(int64_t rows, int64_t columns, double matrix[rows * columns], double by)

is `call("scale", rows=..., columns=..., matrix=..., by=...)`. Each array must be C-contiguous, of
that type and that many elements, and writeable unless it is const. A length is a sum of products
of numbers and integer parameters. Other threads run during a call.
"""

import ctypes
import os
import re
from collections.abc import Callable, Iterable
from functools import cache
from itertools import takewhile
from math import prod
from typing import Any, NamedTuple

import numpy as np

from gridpab.errors import KernelError
from gridpab.kernels.build import LEVELS, PLAIN, library_of, sources

# As kernels.h has it.
LANES = 8
_NO_MEMORY, _BAD_INDEX = -(2**63), 1 - 2**63
_SCALARS = {"int64_t": ctypes.c_int64, "double": ctypes.c_double}
_ELEMENTS = {"double": "f8", "float": "f4", "bool": "?", "uint8_t": "u1"} | {
    f"int{8 * size}_t": f"i{size}" for size in (1, 2, 4, 8)
}
_PARAMETER = re.compile(r"\s*(const )?(\w+)\s+(\w+)(?:\[(?:restrict )?(.+)\])?\s*", re.DOTALL)
# What each level needs of the processor, in the words of NumPy 2.4 and of earlier releases.
_NEEDS: dict[str, list[set[str]]] = {
    "x86_64_v4": [{"X86_V4"}, {"AVX512_SKX"}],
    "x86_64_v3": [{"X86_V3"}, {"AVX2", "FMA3", "F16C"}],
    PLAIN: [set()],
}


class _Array(NamedTuple):
    dtype: np.dtype[Any]
    is_written: bool
    length: list[tuple[int, list[str]]]


def call(name: str, /, **arguments: Any) -> int:
    function, parameters = _kernel(name)
    if len(arguments) != len(parameters):
        raise TypeError(f"{name} takes {', '.join(parameters)}")
    return _run(name, function, _checked(name, parameters, arguments))


def prepared(name: str, /, **fixed: Any) -> Callable[..., int]:
    """A `call` that takes the other arguments, and checks these only once."""
    function, parameters = _kernel(name)
    given = {parameter: parameters[parameter] for parameter in fixed}
    rest = {parameter: array for parameter, array in parameters.items() if parameter not in fixed}
    # The keys stay in the kernel's order.
    template = dict.fromkeys(parameters) | dict(
        zip(given, _checked(name, given, fixed), strict=True)
    )

    def finish(**arguments: Any) -> int:
        if len(arguments) != len(rest):
            raise TypeError(f"{name} still takes {', '.join(rest)}")
        values = template.copy()
        values.update(zip(rest, _checked(name, rest, fixed | arguments), strict=True))
        return _run(name, function, values.values())

    return finish


def _checked(
    name: str, parameters: dict[str, _Array | None], arguments: dict[str, Any]
) -> list[Any]:
    values = []
    for parameter, array in parameters.items():
        value = arguments[parameter]
        if array:
            wanted, flags = 0, value.flags
            for term, factors in array.length:
                for factor in factors:
                    term *= arguments[factor]
                wanted += term
            usable = flags.c_contiguous and (flags.writeable or not array.is_written)
            if not (usable and value.size == wanted and value.dtype == array.dtype):
                raise TypeError(f"{name} needs {wanted} contiguous {array.dtype} as {parameter}")
            value = _address(value) if wanted else None
        values.append(value)
    return values


def _run(name: str, function: Callable[..., int], values: Iterable[Any]) -> int:
    if (result := function(*values)) == _NO_MEMORY:
        raise MemoryError(name)
    if result == _BAD_INDEX:
        raise IndexError(name)
    return result


def _address(array: Any) -> int:
    if array.flags.writeable:
        # Several times quicker than the usual way below.
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    return int(array.ctypes.data)


@cache
def _kernel(name: str) -> tuple[Callable[..., int], dict[str, _Array | None]]:
    declared = re.search(rf"KERNEL int64_t {name}\(([^)]*)\)", "".join(sources().values()))
    assert declared, name
    function, parameters, types = getattr(load(), name), dict[str, _Array | None](), []
    for text in filter(str.strip, re.sub(r"//.*", "", declared[1]).replace("void", "").split(",")):
        found = _PARAMETER.fullmatch(text)
        assert found, text
        is_const, kind, parameter, length = found.groups()
        types.append(ctypes.c_void_p if length else _SCALARS[kind])
        parameters[parameter] = (
            _Array(np.dtype(_ELEMENTS[kind]), not is_const, _terms(length)) if length else None
        )
    function.argtypes, function.restype = types, ctypes.c_int64
    return function, parameters


def _terms(length: str) -> list[tuple[int, list[str]]]:
    terms = [re.findall(r"\w+", term.replace("LANES", str(LANES))) for term in length.split("+")]
    return [
        (prod(int(f) for f in term if f.isdigit()), [f for f in term if not f.isdigit()])
        for term in terms
    ]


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
