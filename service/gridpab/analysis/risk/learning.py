"""What is learnt from outcomes: a correction to the points' spread, and a score."""

from math import ceil, exp, log
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from gridpab.errors import InputError

_BAND_S, _LAST_BAND = 300, 13
_RATE = 0.01
_NARROWEST, _WIDEST = log(2 / 3), log(2)


def notice_band(notice_s: float) -> int:
    """Notices that are treated alike: 0 for none, 1 up to five minutes, and 13 for over an hour."""
    return min(max(ceil(notice_s / _BAND_S), 0), _LAST_BAND)


def notice_names() -> dict[int, str]:
    """Each band that has a notice, by its longest in minutes."""
    return {band: str(band * _BAND_S // 60) for band in range(1, _LAST_BAND)} | {_LAST_BAND: "more"}


class Calibration(BaseModel):
    """For each band of notice, the logarithm of a factor on the spread of the likely points."""

    model_config = ConfigDict(frozen=True)

    log_spreads: dict[int, Annotated[float, Field(ge=_NARROWEST, le=_WIDEST)]] = Field(
        default_factory=dict
    )

    def spread(self, notice_s: float) -> float:
        return exp(self.log_spreads.get(notice_band(notice_s), 0.0))

    def updated(self, probability: float, notice_s: float, outside: float) -> "Calibration":
        """After one interval. `outside` is its outcome, or the share of its points outside."""
        _check_shares(probability, outside)
        # Wider points move any probability towards a half, so above it they must narrow instead.
        move = _RATE * (outside - probability) * (1 if probability <= 0.5 else -1)
        band = notice_band(notice_s)
        moved = min(max(self.log_spreads.get(band, 0.0) + move, _NARROWEST), _WIDEST)
        return Calibration(log_spreads=self.log_spreads | {band: moved})


class Score(BaseModel):
    """Running totals over the points for which a probability was given."""

    model_config = ConfigDict(frozen=True)

    points: int = 0
    predicted: float = 0.0
    seen: float = 0.0
    squared_error: float = 0.0

    def updated(self, probability: float, outside: float, points: int = 1) -> "Score":
        """`outside` is the outcome, or the share of the interval's `points` that were outside."""
        _check_shares(probability, outside)
        error = outside * (1 - probability) ** 2 + (1 - outside) * probability**2
        return Score(
            points=self.points + points,
            predicted=self.predicted + probability * points,
            seen=self.seen + outside * points,
            squared_error=self.squared_error + error * points,
        )

    @property
    def brier(self) -> float | None:
        return self.squared_error / self.points if self.points else None

    @property
    def skill(self) -> float | None:
        """1 is perfect, and 0 no better than always giving the rate that was seen.

        None until there are points both inside and outside.
        """
        if not 0 < self.seen < self.points:
            return None
        return 1 - self.squared_error / (self.seen * (1 - self.seen / self.points))


def _check_shares(probability: float, outside: float) -> None:
    for name, share in (("probability", probability), ("outside", outside)):
        if not 0 <= share <= 1:
            raise InputError.of(name, f"must be between 0 and 1, not {share}")
