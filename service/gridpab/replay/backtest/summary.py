"""Totals over a backtest's intervals, and the ranking of the limits."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from statistics import fmean

from gridpab.messages.network import Network
from gridpab.replay.backtest.closed_loop import closed_loop
from gridpab.replay.backtest.records import JudgedInterval, LimitEffect, LimitKey, Violation
from gridpab.replay.backtest.skill import compare


@dataclass(frozen=True)
class RankedLimit:
    """Shares are means over all evaluated intervals; `relief_mw_per_mw` over those it limits.

    `share_limited_while_held` leaves out the intervals in which a unit was given no such reserve.
    It is None if that leaves none of those in which it stood behind a boundary or a violation.
    """

    key: LimitKey
    description: str
    intervals: int
    share_of_intervals: float
    share_limited: float
    violations: int
    relief_mw_per_mw: float
    share_gained: float
    violations_avoided_per_mw: float
    share_limited_while_held: float | None


class Summary:
    def __init__(
        self,
        network: Network,
        records: list[JudgedInterval],
        notices: Sequence[timedelta],
        target: float | None = None,
        *,
        rank_idle: bool = False,
    ) -> None:
        self.records = records
        self.evaluated = [each for each in records if each.failure is None]
        self.failed = [each for each in records if each.failure is not None]
        self.violations: list[Violation] = [v for each in self.evaluated for v in each.violations]
        self.live_points = sum(each.live_points for each in self.evaluated)
        self.unjudged_points = sum(each.live_points for each in self.failed)
        self.unforeseen = sum(not each.foreseen for each in self.violations)
        self.curtailable = sum(each.curtailment_suffices for each in self.violations)
        counts = [each.agc_overloads for each in records if each.agc_overloads is not None]
        self.agc_overloads = sum(counts) if counts else None
        self.forecasts_outside = sum(each.forecast_violation_mw > 0 for each in self.evaluated)
        self.warnings = Counter(text for each in self.evaluated for text in each.warnings)
        risks = [(r.share_outside, r.live_points) for r in records if r.share_outside is not None]
        self.without_window = len(self.evaluated) - len(risks)
        self.mean_share_outside = fmean(share for share, _ in risks) if risks else None
        self.expected_violations = sum(share * points for share, points in risks)
        self.notices, self.comparisons = notices, compare(records, notices)
        self.closed_loop = None if target is None else closed_loop(records, target)
        self.limits = self._ranked(network)
        if not rank_idle:
            self.limits.sort(key=_by_share_while_held)
        self.ranked_limits = [
            each for each in self.limits if rank_idle or each.share_limited_while_held is not None
        ]

    def _ranked(self, network: Network) -> list[RankedLimit]:
        """The limit that holds back the most points first."""
        seen: defaultdict[LimitKey, list[tuple[LimitEffect, int]]] = defaultdict(list)
        held: defaultdict[LimitKey, float] = defaultdict(float)
        for record in self.evaluated:
            for key, effect in record.limits.items():
                seen[key].append((effect, record.live_points))
            for key in set(record.limits).union(*(v.limits for v in record.violations)):
                if key not in record.idle:
                    held[key] += record.limits[key].share_limited if key in record.limits else 0
        violations = Counter(key for each in self.violations for key in each.limits)
        describe, total = _Descriptions(network), len(self.evaluated)
        ranked = []
        for key in sorted({*seen, *violations}):
            effects = [effect for effect, _ in seen[key]]
            ranked.append(
                RankedLimit(
                    key=key,
                    description=describe(key),
                    intervals=len(effects),
                    share_of_intervals=len(effects) / total,
                    share_limited=sum(each.share_limited for each in effects) / total,
                    violations=violations[key],
                    relief_mw_per_mw=fmean([each.relief_mw_per_mw for each in effects] or [0]),
                    share_gained=sum(each.share_gained for each in effects) / total,
                    violations_avoided_per_mw=sum(e.share_gained * n for e, n in seen[key]),
                    share_limited_while_held=held[key] / total if key in held else None,
                )
            )
        return sorted(ranked, key=lambda each: (-each.share_limited, -each.violations))


def _by_share_while_held(limit: RankedLimit) -> float:
    share = limit.share_limited_while_held
    return math.inf if share is None else -share


class _Descriptions:
    def __init__(self, network: Network) -> None:
        self._branches = {branch.id: branch for branch in network.branches}
        self._buses = {bus.id: f"{bus.id} {bus.name}".strip() for bus in network.buses}

    def __call__(self, key: LimitKey) -> str:
        if key.kind == "branch":
            branch = self._branches[key.id]
            ends = [self._buses.get(bus, bus) for bus in (branch.from_bus, branch.to_bus)]
            start, end = ends[:: -1 if key.direction == "reverse" else 1]
            return f"{start} to {end}" + (", emergency rating" if key.after_contingency else "")
        if key.kind == "interface":
            return "interface " + ("minimum" if key.direction == "reverse" else "maximum")
        if key.kind in ("link", "shifter"):
            return f"{key.direction}ward range" + ", per degree" * (key.kind == "shifter")
        return "per unit of cost" if key.kind == "budget" else f"{key.direction}ward reserve"
