"""What a user can set about one area."""

import math
from dataclasses import dataclass, field

from gridpab.errors import Fault, InputError
from gridpab.solver.types import DEFAULT_MISMATCH_LIMIT, Options

LARGEST_WINDOW = 1_000_000
_LONGEST_S = 366 * 86_400


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`stale_telemetry_s` None is two intervals. `refresh_s` spaces out an interval's solves."""

    area: str
    window: int = 10_000
    options: Options = field(default_factory=lambda: Options(deadline_s=60.0))
    mismatch_limit: float = DEFAULT_MISMATCH_LIMIT
    deadband_mw: float = 1.0
    on_delay_s: float = 0.0
    off_delay_s: float = 0.0
    share_threshold: float = 0.25
    stale_telemetry_s: float | None = None
    stale_base_point_s: float = 60.0
    refresh_s: float = 0.25

    def __post_init__(self) -> None:
        ranges = {
            "window": (self.window, 1, LARGEST_WINDOW),
            "mismatch-limit": (self.mismatch_limit, 0, 1),
            "deadband": (self.deadband_mw, 0, 100_000),
            "on-delay": (self.on_delay_s, 0, _LONGEST_S),
            "off-delay": (self.off_delay_s, 0, _LONGEST_S),
            "share-threshold": (self.share_threshold, 0, 1),
            "stale-telemetry": (self.stale_telemetry_s, 0.1, _LONGEST_S),
            "stale-base-point": (self.stale_base_point_s, 0, _LONGEST_S),
            "refresh": (self.refresh_s, 0, 86_400),
        }
        faults = [
            Fault(name, f"must be between {low} and {high}, not {value}")
            for name, (value, low, high) in ranges.items()
            if value is not None and (math.isnan(value) or not low <= value <= high)
        ]
        if faults:
            raise InputError(faults)
