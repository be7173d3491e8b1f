"""Exact checks in the serving process. A check that fails says so; it never says inside."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from gridpab.area.intervals import Interval
from gridpab.area.records import digest_of, unpack_input
from gridpab.arrays import Floats
from gridpab.errors import InputError
from gridpab.messages.network import Network
from gridpab.phrases import listed
from gridpab.solver.solver import Solver
from gridpab.solver.types import Verdict

MakeSolver = Callable[[Network], Solver]


@dataclass(frozen=True)
class Unchecked:
    reason: str


class Judge:
    """For one network. Creating it raises an InputError if the network is unusable."""

    def __init__(self, body: bytes, make_solver: MakeSolver) -> None:
        self.body, self.digest = body, digest_of(body)
        self.network = Network.model_validate(unpack_input(body))
        self._make_solver = make_solver
        with _as_refusal():
            self.solver = make_solver(self.network)
        self._known: dict[tuple[str, bytes], Verdict | Unchecked] = {}

    def validate(self, interval: Interval) -> None:
        """Raises an InputError if the base point cannot be used on this network."""
        with _as_refusal():
            self.solver.validate(interval.base_point)

    def check(self, interval: Interval, points_mw: Sequence[Floats]) -> list[Verdict | Unchecked]:
        """Answers are kept until `forget`, so that many messages can share one call."""
        keys = [(interval.digest, point_mw.tobytes()) for point_mw in points_mw]
        wanted = {}
        for key, point_mw in zip(keys, points_mw, strict=True):
            if key in self._known:
                continue
            if np.isnan(point_mw.sum()):
                lacking = [interval.plants[at] for at in np.flatnonzero(np.isnan(point_mw))]
                self._known[key] = Unchecked(f"it has no value for {listing(lacking)}")
            else:
                wanted[key] = point_mw
        if wanted:
            answers = self._ask(interval, np.array(list(wanted.values())))
            self._known.update(zip(wanted, answers, strict=True))
        return [self._known[key] for key in keys]

    def forget(self) -> None:
        self._known.clear()

    def _ask(self, interval: Interval, points_mw: Floats) -> Sequence[Verdict | Unchecked]:
        try:
            return self.solver.check(interval.base_point, points_mw)
        except InputError:
            pass
        except Exception:
            # Warm LPs that have failed once are not to be trusted again.
            self.solver = self._make_solver(self.network)
        try:
            self.validate(interval)
        except InputError as error:
            reason = f"its base point does not fit the network: {first_line(error)}"
            return [Unchecked(reason)] * len(points_mw)
        return [self._ask_one(interval, point_mw) for point_mw in points_mw]

    def _ask_one(self, interval: Interval, point_mw: Floats) -> Verdict | Unchecked:
        try:
            return self.solver.check(interval.base_point, point_mw[None])[0]
        except Exception as error:
            return Unchecked(f"the check failed: {first_line(error)}")


@contextmanager
def _as_refusal() -> Iterator[None]:
    """An input that crashed the service would be delivered again, and stop the area for good."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError.of("", f"the service could not use this: {first_line(error)}") from error


def first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0][:300] or type(error).__name__


def listing(names: Sequence[str]) -> str:
    return listed([repr(name) for name in names], 5)
