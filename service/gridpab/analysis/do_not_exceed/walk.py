"""The way to the program's best box. Limits join the program as the box comes near them."""

import time
from itertools import takewhile

import numpy as np

from gridpab.analysis.do_not_exceed.certificate import Inspection
from gridpab.analysis.do_not_exceed.program import BoxProgram
from gridpab.arrays import Ints
from gridpab.deadline import expired
from gridpab.model.constraints import Constraints
from gridpab.model.facet import ROUNDING_MW
from gridpab.model.limits import without

MOST_LIMITS = 600
_LIMITS_A_ROUND = 150
# A limit joins with those that are broken if a box wider by this share would break it.
_MARGIN = 0.5
_MOST_STEPS = 80
_MOST_IDLE_STEPS = 8
_LACKING_MW, _NOISE_MW, _MISMATCH_LEFT = ROUNDING_MW / 4, 10 * ROUNDING_MW, 0.05
# Where limits have no room, rounding would drown what the rows lack in moves over this many times
# as large. So the moves shrink with it, until it is mended.
_LARGEST_MOVE = 2e4
# After a change of the limits, the walk resumes where the gap was this many times as large, and at
# least the second figure. Close to the bounds it could not turn.
_BACK, _LEAST_GAP_TO_TURN = 3.0, 0.1
_FEW_LIMITS = 8
# The whole walk can take this many times as long as its first stretch, to the gap that follows.
_WHOLE_WALK, _FIRST_GAP = 15, 2e3
_FIRST_ROUNDS, _FIRST_SHARE, _LITTLE = 10, 0.3, 0.1


class Walk:
    """`proven` is the latest box that passed its check, at first `anchor`."""

    def __init__(
        self,
        constraints: Constraints,
        program: BoxProgram,
        anchor: Inspection,
        deadline: float | None,
    ) -> None:
        self._constraints, self._program, self._deadline = constraints, program, deadline
        self.proven, self._trail = anchor, [program.position]
        # The widest blend of `proven` with a later box that should pass.
        self._blend = anchor.box

    def descend(self, gap: float, lacking_mw: float = np.inf, stop_at: float = 0.0) -> bool:
        """Steps on to this gap, or as near as the numbers allow. False if it gets nowhere."""
        program, best, idle = self._program, None, 0
        for _ in range(_MOST_STEPS):
            at = program.position
            if at.lacking_mw <= lacking_mw and at.mismatch_left < _MISMATCH_LEFT:
                if at.gap <= max(gap, stop_at):
                    return True
                if at.lacking_mw <= _NOISE_MW and (best is None or at.gap < 0.9 * best.gap):
                    best, idle = at, 0
            idle += best is not None
            radius_mw = _LARGEST_MOVE * at.lacking_mw if at.lacking_mw > _LACKING_MW else np.inf
            if idle > _MOST_IDLE_STEPS or expired(self._deadline):
                break
            if not program.step(gap / 2, radius_mw):
                break
            self._trail.append(program.position)
        # Where limits have no room, rounding can throw the walk back from its best position.
        program.position = best or program.position
        return idle > _MOST_IDLE_STEPS

    def set_out(self, gap: float) -> None:
        """Walks the first stretch towards this gap. If time then looks short, proves a modest box.

        That is a detour, but without it the first box that holds may be the last of the walk.
        """
        started = time.monotonic()
        if not (self.descend(gap, stop_at=_FIRST_GAP) and self._deadline):
            return
        if expired(self._deadline - _WHOLE_WALK * (time.monotonic() - started)):
            self._prove_modest_box()

    def retreat(self) -> None:
        """Where little could be kept of the latest box, goes back for a modest one."""
        aimed_mw = self._program.box().half_width_mw.sum()
        if self.proven.box.half_width_mw.sum() < _LITTLE * aimed_mw and not expired(self._deadline):
            self._trail[1:] = takewhile(lambda at: at.gap > _FIRST_GAP, self._trail[1:])
            self._resume(_FIRST_GAP, np.zeros(0, dtype=np.int64))
            self._prove_modest_box()

    def _prove_modest_box(self) -> None:
        self.arrive(_FIRST_GAP, _FIRST_ROUNDS, _FIRST_SHARE)
        self.settle()

    def scout(self, gap: float) -> bool:
        """Finds most of the limits that matter, on boxes that need not hold yet."""
        while self.descend(gap) and len(self._program.keys) < MOST_LIMITS:
            if missing := self._missing(found := self._inspect()):
                self._heed(found, gap)
            if missing <= _FEW_LIMITS:
                return True
        return False

    def arrive(self, gap: float, rounds: int, enough: float = 1.0) -> bool:
        """Whether it has proven the box at this gap, or got the share `enough` of the way there."""
        for round_ in range(rounds):
            has_arrived = self.descend(gap, _LACKING_MW)
            found = self._inspect()
            if found.is_proven or found.share_from(self.proven) >= enough:
                return has_arrived
            is_last = round_ + 1 == rounds or len(self._program.keys) >= MOST_LIMITS
            if is_last or not has_arrived or not self._missing(found):
                break
            self._heed(found, gap)
        return False

    def settle(self) -> None:
        """Proves what can be kept of the boxes since the latest that was proven."""
        if self._blend is not self.proven.box:
            found = Inspection(self._constraints, self._blend)
            self.proven = found if found.is_proven else self.proven
            self._blend = self.proven.box

    def _inspect(self) -> Inspection:
        found = Inspection(self._constraints, self._program.box(), _MARGIN)
        if found.is_proven:
            self.proven, self._blend = found, found.box
        else:
            blend = self.proven.box.toward(found.box, found.share_from(self.proven))
            self._blend = max(self._blend, blend, key=lambda box: box.half_width_mw.sum())
        return found

    def _missing(self, found: Inspection) -> int:
        return len(without(found.near[: found.broken], self._program.keys))

    def _heed(self, found: Inspection, gap: float) -> None:
        added = self._constraints.limits.one_per_quantity(without(found.near, self._program.keys))
        self._resume(gap, added[:_LIMITS_A_ROUND])

    def _resume(self, gap: float, more_keys: Ints) -> None:
        program, trail = self._program, self._trail
        while len(trail) > 1 and trail[-1].gap < max(_BACK * gap, _LEAST_GAP_TO_TURN):
            trail.pop()
        program.resume(trail[-1], more_keys)
        trail[-1] = program.position
