"""The work done so far for one base point: its search, its verdicts and its wording."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from gridpab.analysis.agc import Agc
from gridpab.arrays import Floats
from gridpab.deadline import OutOfTime, ending_at
from gridpab.explain.causes import Description, Wording
from gridpab.explain.cautions import cautions
from gridpab.explain.losses import cut_off
from gridpab.explain.notes import NOTES
from gridpab.grid.outage_factors import bytes_for
from gridpab.lazy import lazy
from gridpab.messages.base_point import BasePoint
from gridpab.messages.boundaries import Boundary, CutOff, SkippedContingency
from gridpab.messages.bulk import assembled
from gridpab.model.facet import ROUNDING_MW, Facet
from gridpab.model.problem import Problem
from gridpab.region.search import OUTSIDE, UNDECIDED, Search
from gridpab.solver.judged_window import JudgedWindow

# On PGLib's grids a contingency keeps 100 to 160 offsets.
_OFFSETS_EXPECTED, _BYTES_PER_OFFSET = 200, 64
# The admittances, the Jacobian with its factors, and three more flows' dense effects.
_AC_BYTES_PER_BRANCH, _AC_BYTES_PER_EFFECT = 3000, 72


class Workspace:
    def __init__(self, problem: Problem, *, factors_reused: bool) -> None:
        self.problem, self.factors_reused = problem, factors_reused
        self._described: WeakKeyDictionary[Facet, Description] = WeakKeyDictionary()
        self.window = JudgedWindow(problem.injections)
        self.solved = False

    def serves(self, given: BasePoint) -> bool:
        """Comparing whole base points is slow, so that comes last."""
        ours = self.problem.base_point
        return ours is given or (ours.interval_start == given.interval_start and ours == given)

    @lazy
    def search(self) -> Search:
        return Search(self.problem.constraints)

    @property
    def lps(self) -> int:
        return self.search.lps if "search" in vars(self) else 0

    @property
    def approximate_bytes(self) -> int:
        """The window and its redispatches, the dense effects, and any outage factors."""
        plants, branches = len(self.problem.injections.id), len(self.problem.grid.rating_mw)
        own = (20 * plants + 200) * len(self.window.verdicts) + 24 * (plants + 50) * branches
        if self.problem.flow_model == "ac":
            offsets = len(self.problem.placement.contingencies) * min(branches, _OFFSETS_EXPECTED)
            own += (_AC_BYTES_PER_EFFECT * (plants + 50) + _AC_BYTES_PER_BRANCH) * branches
            own += _BYTES_PER_OFFSET * offsets
        return own + self._outage_bytes[1] * 5 // 4 + 10**6

    @staticmethod
    def fitting(workspaces: Sequence["Workspace"], most_bytes: float) -> int:
        """How many, from the first on, fit in this much memory. They may share outage factors."""
        used, counted = 0, set()
        for count, each in enumerate(workspaces):
            key, shared = each._outage_bytes
            used += each.approximate_bytes - shared * (key in counted)
            counted.add(key)
            if used > most_bytes:
                return count
        return len(workspaces)

    @lazy
    def _outage_bytes(self) -> tuple[int, int]:
        """What tells one table of outage factors from another, and its size."""
        problem = self.problem
        topology, losses, feeders = (
            problem.topology,
            problem.placement.contingencies,
            problem.feeders,
        )
        others, alone = losses.others.values(), losses.branch[losses.branch >= 0]
        rows = len(alone) + sum(len(each.branches) + len(each.feeders) for each in others)
        if len(alone) and not feeders.weight.any():
            rows -= int(np.count_nonzero(topology.is_bridge[alone]))
        return hash((topology, losses, feeders.key)), bytes_for(len(topology.in_service), rows)

    @lazy
    def agc(self) -> Agc | None:
        controls = self.problem.controls
        return Agc(self.search.constraints, controls) if controls.participation.any() else None

    @lazy
    def warnings(self) -> list[str]:
        return cautions(self.problem)

    @lazy
    def not_evaluated(self) -> list[SkippedContingency]:
        skipped = self.problem.skipped
        reasons = [(c.id, c.reason) for c in self.problem.base_point.contingencies_left_out]
        reasons += [(name, NOTES[why]) for name, why in skipped]
        return assembled(SkippedContingency, [{"id": name, "reason": why} for name, why in reasons])

    @lazy
    def cut_off(self) -> list[CutOff]:
        return cut_off(self.problem)

    @lazy
    def forecast_violation_mw(self) -> float:
        forecast = self.problem.injections.scheduled_error_mw[None]
        if self._needs_no_redispatch(forecast[0]):
            return 0.0
        if (verdict := self.search.classify(forecast)[0]) == UNDECIDED:
            raise OutOfTime
        return self.search.violation_mw(forecast[0]) if verdict == OUTSIDE else 0.0

    def _needs_no_redispatch(self, error_mw: Floats) -> bool:
        """The cheapest proof of all, and the usual one for the point that was dispatched."""
        constraints = self.search.constraints
        still_mw = np.zeros(constraints.lever_count)
        return bool(
            self.search.centre
            and np.abs(constraints.surplus_mw(still_mw, error_mw)).max() <= ROUNDING_MW
            and not len(constraints.violated(still_mw, error_mw, most=1))
        )

    @lazy
    def _wording(self) -> Wording:
        return Wording(self.problem)

    def described(self, facets: list[Facet]) -> list[Description]:
        if new := [facet for facet in facets if facet not in self._described]:
            # Giving up this short step would throw away all that the time was spent on.
            with ending_at(None):
                self._described.update(zip(new, self._wording.describe(new), strict=True))
        return [self._described[facet] for facet in facets]

    def boundary(self, facet: Facet) -> Boundary:
        return Boundary(**self.described([facet])[0])

    def inherit(self, earlier: "Workspace") -> None:
        """Starts from what was learnt for another base point, where the grid is the same."""
        if self.problem.has_keys_of(earlier.problem):
            self.search.inherit(earlier.search)
            self._wording.inherit(earlier._wording)

    def classify_window(self, deadline: float | None) -> int:
        """Gives the window's points their verdicts; returns how many already had one."""
        errors_mw, verdicts = self.window.errors_mw, self.window.verdicts
        new = np.flatnonzero(verdicts == UNDECIDED)
        unjudged_mw = errors_mw if len(new) == len(errors_mw) else errors_mw[new]
        verdicts[new] = self.search.classify(unjudged_mw, deadline)
        self.solved = True
        return len(errors_mw) - len(new)
