"""Exact checks in the serving process. A check that fails says so; it never says inside.

Each base point has a checker of its own, so one thread can prepare a new base point while another
checks points against the one in force.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby

import numpy as np

from gridpab.area.intervals import LARGE_BODY_BYTES, Interval
from gridpab.area.records import digest_of, unpack_input
from gridpab.area.samples import Finding, Point, described
from gridpab.arrays import Floats
from gridpab.errors import InputError
from gridpab.messages.network import Network
from gridpab.phrases import listed
from gridpab.solver.checker import Checker, Checkers

MakeCheckers = Callable[[Network], Checkers]

_MOST_FLOWS_AT_ONCE = 300
_MOST_CHECKERS = 40
_MOST_REMEMBERED = 1024


class Judge:
    """For one network. Creating it raises an InputError if the network is unusable.

    On a network that `is_large`, preparing a base point takes long enough to delay an alert.
    """

    def __init__(self, body: bytes, make_checkers: MakeCheckers) -> None:
        self.body, self.digest = body, digest_of(body)
        self.network = Network.model_validate(unpack_input(body))
        with _as_refusal():
            self.checkers = make_checkers(self.network)
        self.is_large = self.checkers.flow_count > _MOST_FLOWS_AT_ONCE
        self._lock, self._newest = threading.Lock(), ""
        self._ready: dict[str, Checker] = {}
        self._forecasts: dict[str, Finding | InputError] = {}
        self._zone_loads_mw: dict[str, list[float]] = {}
        self._known: dict[tuple[str, bytes], Finding] = {}

    def is_prepared(self, interval: Interval) -> bool:
        return interval.digest in self._ready

    def is_slow(self, interval: Interval) -> bool:
        """Whether a check against it would first have to wait for a long preparation."""
        if self.is_prepared(interval) or self._refusal(interval):
            return False
        return self.is_large or len(interval.body) > LARGE_BODY_BYTES

    def prepare(self, interval: Interval) -> None:
        """Does the slow part of `forecast` and `check`. It may run on another thread."""
        try:
            self._checker(interval)
        except InputError:
            return

    def forecast(self, interval: Interval) -> Finding:
        """The finding on the schedule. Raises an InputError if the base point is unusable."""
        if interval.digest not in self._forecasts:
            self._checker(interval)
        if isinstance(found := self._forecasts[interval.digest], InputError):
            raise InputError(found.faults)
        return found

    def zone_loads_mw(self, interval: Interval) -> list[float]:
        """The forecasts of its uncertain loads, once `forecast` has taken it."""
        return self._zone_loads_mw[interval.digest]

    def forbid(self, interval: Interval, reason: str) -> None:
        self._remember(interval, InputError.of("", reason))

    def keep(self, wanted: Sequence[Interval], needed: int) -> None:
        """Frees the checkers of all but the first of `wanted` that fit in memory."""
        with self._lock:
            held = [(i.digest, self._ready[i.digest]) for i in filter(self.is_prepared, wanted)]
            count = max(needed, self.checkers.fitting([checker for _, checker in held]))
            # The newest may belong to a base point that is about to be stepped.
            newest = [each for each in self._ready.items() if each[0] == self._newest]
            self._ready = dict(held[: min(count, _MOST_CHECKERS)] + newest)

    def foresee(self, points: list[Point]) -> None:
        """Answers are kept until the next call, so that many messages can share one check."""
        self._known.clear()
        self.check([each for each in points if not each.flaws and not self.is_slow(each.interval)])

    def check(self, points: Sequence[Point]) -> list[Finding]:
        found = []
        for interval, group in groupby(points, key=lambda point: point.interval):
            members = list(group)
            whole = [each.error_mw for each in members if not each.flaws]
            findings = iter(self._check_whole(interval, whole))
            found += [
                self._check_flawed(each) if each.flaws else next(findings) for each in members
            ]
        return found

    def _check_whole(self, interval: Interval, points_mw: list[Floats]) -> list[Finding]:
        if len(self._known) > _MOST_REMEMBERED:
            self._known.clear()
        keys = [(interval.digest, point_mw.tobytes()) for point_mw in points_mw]
        wanted = {
            key: mw for key, mw in zip(keys, points_mw, strict=True) if key not in self._known
        }
        if wanted:
            rows_mw = np.array(list(wanted.values()))
            try:
                verdicts = self._checker(interval).check(rows_mw)
                findings = list(map(Finding, verdicts, rows_mw))
            except Exception:
                self._distrust(interval)
                findings = [self._ask(interval, mw, mw, mw) for mw in rows_mw]
            self._known.update(zip(wanted, findings, strict=True))
        return [self._known[key] for key in keys]

    def _check_flawed(self, point: Point) -> Finding:
        """A doubtful value is enough for an alert, but inside must hold without it."""
        interval, error_mw = point.interval, point.error_mw
        if not np.isnan(error_mw.sum()):
            (as_given,) = self._check_whole(interval, [error_mw])
            if not as_given.is_inside:
                return as_given
        unknown = np.array([plant in point.flaws for plant in interval.plants])
        low_mw = np.where(unknown, np.fmin(interval.lowest_error_mw, error_mw), error_mw)
        high_mw = np.where(unknown, np.fmax(interval.highest_error_mw, error_mw), error_mw)
        found = self._ask(interval, error_mw, low_mw, high_mw)
        if found.verdict or found.reason:
            return found
        plants = [each for each in point.flaws if each not in interval.loads]
        unbounded = [plant for plant in plants if interval.capacity_mw[plant] is None]
        hint = f" (the base point gives no capacity_mw for {listing(unbounded)})" * bool(unbounded)
        hint += " (nothing bounds a load that is not known)" * (len(plants) < len(point.flaws))
        return found._replace(reason=described(point.flaws) + hint)

    def _ask(
        self, interval: Interval, error_mw: Floats, low_mw: Floats, high_mw: Floats
    ) -> Finding:
        try:
            verdict, nearest_mw = self._checker(interval).check_range(low_mw, high_mw)
        except Exception as error:
            self._distrust(interval)
            unfit = "its base point does not fit the network" if self._refusal(interval) else ""
            return Finding(None, error_mw, f"{unfit or 'the check failed'}: {first_line(error)}")
        return Finding(verdict, nearest_mw if verdict and verdict.outside else error_mw)

    def _checker(self, interval: Interval) -> Checker:
        if checker := self._ready.get(interval.digest):
            return checker
        if refusal := self._refusal(interval):
            raise InputError(refusal.faults)
        try:
            with _as_refusal():
                checker = self.checkers.of(interval.base_point)
                found = Finding(checker.warm_up(), interval.scheduled_error_mw)
        except InputError as error:
            self._remember(interval, InputError(error.faults))
            raise
        injections = checker.workspace.problem.injections
        self._zone_loads_mw[interval.digest] = injections.forecast_mw[
            ~injections.curtailable
        ].tolist()
        self._remember(interval, found)
        with self._lock:
            self._ready[interval.digest], self._newest = checker, interval.digest
        return checker

    def _distrust(self, interval: Interval) -> None:
        """Warm LPs that have failed once are not to be trusted again."""
        if checker := self._ready.get(interval.digest):
            checker.start_afresh()

    def _refusal(self, interval: Interval) -> InputError | None:
        found = self._forecasts.get(interval.digest)
        return found if isinstance(found, InputError) else None

    def _remember(self, interval: Interval, found: Finding | InputError) -> None:
        with self._lock:
            self._forecasts[interval.digest] = found
            if len(self._forecasts) > _MOST_REMEMBERED:
                oldest = next(iter(self._forecasts))
                del self._forecasts[oldest]
                self._ready.pop(oldest, None)
                self._zone_loads_mw.pop(oldest, None)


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
