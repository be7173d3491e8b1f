"""The ways a job fails: the input is wrong, or the computation is, or the installation."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice

_MOST_NAMES_COMPARED = 5000


@dataclass(frozen=True)
class Fault:
    """One thing wrong with an input. `field` is a path such as `units[2].bus`."""

    field: str
    reason: str

    def __str__(self) -> str:
        return f"{self.field}: {self.reason}" if self.field else self.reason


class InputError(ValueError):
    """An input was refused. `faults` holds everything found wrong with it."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    @classmethod
    def of(cls, field: str, reason: str) -> "InputError":
        return cls([Fault(field, reason)])

    def __str__(self) -> str:
        return "\n".join(str(fault) for fault in self.faults)


class SolveError(RuntimeError):
    """A solver failed on valid input, so there is no verdict."""


class KernelError(RuntimeError):
    """The compiled kernels cannot be loaded, so no solve can succeed."""


def suggestion(name: object, known: Iterable[object]) -> str:
    """A clause that offers the nearest known name, or nothing when none is near."""
    by_folded = {str(each).casefold(): str(each) for each in islice(known, _MOST_NAMES_COMPARED)}
    close = get_close_matches(str(name).casefold(), by_folded, n=1)
    return f"; did you mean {by_folded[close[0]]!r}?" if close else ""
