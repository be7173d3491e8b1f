"""The plants at one time, as a row or as merged scans give them, and what was found about that."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridpab.area.intervals import Interval
from gridpab.area.records import SampleRecord
from gridpab.area.window import pick
from gridpab.arrays import Floats
from gridpab.phrases import listed
from gridpab.solver.types import Verdict

NO_VALUE = "has no value"
NOT_YET = "has not reported yet"
_MOST_NAMED = 5


@dataclass(slots=True, eq=False)
class Sample:
    """`mw` holds outputs if `actual`, else errors, and NaN where there is no usable number.

    `flaws` says by plant what is wrong with a value. `otherwise` says it of a plant that is not
    here at all. A sample that was `refused` has only its time and that reason.
    """

    time_us: int
    plants: tuple[str, ...] = ()
    mw: Floats = field(default_factory=lambda: np.zeros(0))
    actual: bool = False
    flaws: dict[str, str] = field(default_factory=dict)
    scanned: bool = False
    otherwise: str = NO_VALUE
    refused: str | None = None

    @classmethod
    def restored(cls, record: SampleRecord) -> "Sample":
        fields = record.model_dump(exclude={"plants", "mw"})
        return cls(plants=tuple(record.plants), mw=np.array(record.mw, dtype=float), **fields)

    def record(self) -> SampleRecord:
        fields = {name: getattr(self, name) for name in SampleRecord.model_fields}
        mw = [None if each != each else each for each in self.mw.tolist()]
        return SampleRecord(**fields | {"mw": mw})

    def repeats(self, other: "Sample") -> bool:
        alike = (self.time_us, self.actual, self.flaws) == (
            other.time_us,
            other.actual,
            other.flaws,
        )
        return (
            alike
            and set(self.plants) == set(other.plants)
            and np.array_equal(self.mw, pick(other.mw, other.plants, self.plants), equal_nan=True)
        )

    def under(self, interval: Interval) -> "Point":
        error_mw = pick(self.mw, self.plants, interval.plants)
        if self.actual:
            error_mw -= interval.forecast_mw
        flaws = {}
        if self.flaws or np.isnan(error_mw.sum()):
            flaws = {
                plant: self.flaws.get(plant, self.otherwise)
                for plant, mw in zip(interval.plants, error_mw.tolist(), strict=True)
                if plant in self.flaws or mw != mw
            }
        return Point(self, interval, error_mw, flaws)


class Point(NamedTuple):
    """A sample as errors against one base point. `flaws` has the plants that are not known."""

    sample: Sample
    interval: Interval
    error_mw: Floats
    flaws: dict[str, str]

    @property
    def time_us(self) -> int:
        return self.sample.time_us


class Finding(NamedTuple):
    """Without a verdict, `reason` says why.

    `error_mw` is the point that an outside verdict is about. It is the point as given, unless a
    plant has no value: then that plant has the output that comes nearest to being inside.
    """

    verdict: Verdict | None
    error_mw: Floats
    reason: str = ""

    @property
    def is_inside(self) -> bool:
        return self.verdict is not None and not self.verdict.outside

    @property
    def is_outside(self) -> bool:
        return self.verdict is not None and self.verdict.outside


def described(flaws: dict[str, str]) -> str:
    """Such as "'W2' has no value; 'W3' is flagged suspect"."""
    clauses = [f"{plant!r} {flaw}" for plant, flaw in flaws.items()]
    return listed(clauses, _MOST_NAMED)
