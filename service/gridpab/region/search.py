"""Exact verdicts on points, and the facets behind them, for one base point."""

from contextlib import suppress
from itertools import combinations, compress

import numpy as np
from numpy.typing import NDArray

from gridpab.arrays import Floats, Ints
from gridpab.deadline import OutOfTime, expired
from gridpab.model.constraints import Constraints
from gridpab.model.facet import OUTSIDE_MW, Facet, crossings, proofs
from gridpab.model.limits import without
from gridpab.region.admission.admission import Admission, Way
from gridpab.region.block_program import BlockProgram
from gridpab.region.carry_over import Contact, carry_over
from gridpab.region.centre import FARTHEST_MW, Centre, find_centre
from gridpab.region.cover import most_informative_first
from gridpab.region.oracle import RayOracle, ViolationOracle
from gridpab.region.program import Block

UNDECIDED, INSIDE, OUTSIDE = 0, 1, 2
Verdicts = NDArray[np.int8]

# After this many rays have found no facet, the next way of proposing gets its turn.
_PATIENCE = 2
_FEW_POINTS = 40
_MOST_ROUNDS = 5
_MOST_SCOUTING_ROUNDS = 3
_CLEARLY_OUTSIDE_MW = 1e-2
_MOST_ERRORS_TO_LOOK = 4
_MOST_TO_LOOK = 12
_FIRST_BATCH = 600


class Search:
    """Keeps every facet found, so later points meet those before any LP is solved."""

    def __init__(self, constraints: Constraints) -> None:
        self.constraints, found = find_centre(constraints)
        self.centre = found if isinstance(found, Centre) else None
        self._looked_between: set[tuple[Facet, Facet]] = set()
        self._violation: ViolationOracle | None = None
        self._measuring_lps = 0
        self._inherited = False
        self._contacts: list[Contact] = []
        # Inherited facets that no point has crossed yet, and that are not handed on again.
        self._uncrossed: set[Facet] = set()
        self._facets = {} if isinstance(found, Centre) else {found.signature: found}
        if self.centre:
            self._rays = RayOracle(self.constraints, self.centre.error_mw)
            self._admission = Admission(self.constraints, self.centre)

    @property
    def facets(self) -> list[Facet]:
        """Each point judged outside crosses at least one. An empty region has exactly one."""
        return list(self._facets.values())

    @property
    def watched(self) -> Ints:
        """The keys of the limits that have mattered so far."""
        return self._admission.watched if self.centre else np.zeros(0, dtype=np.int64)

    def holds(self, facet: Facet) -> bool:
        return self._facets.get(facet.signature) is facet

    @property
    def lps(self) -> int:
        return self._measuring_lps + (self.centre.lps + self._rays.runs if self.centre else 0)

    def inherit(self, earlier: "Search") -> None:
        """Takes over the watched limits, and the facets that points crossed.

        Keys must mean the same in both searches.
        """
        if self.centre is None or earlier.centre is None:
            return
        before, now = earlier.constraints, self.constraints
        watched, self._inherited = earlier._admission.watched, True
        self._admission.watch(watched[np.isfinite(now.limits.table(watched).headroom_mw)])
        if now.inherit(before):
            limited = set(self._admission.watched.tolist())
            contacts = [
                contact
                for contact in earlier._contacts
                if contact.facet not in earlier._uncrossed
                and limited.issuperset(contact.facet.keys.tolist())
            ]
            if now.responds_as(before):
                self._uncrossed.update(map(self._keep, carry_over(contacts, before, now)))
            if keys := {key for contact in contacts for key in contact.facet.keys.tolist()}:
                self._rays.add_limits(without(np.array(sorted(keys)), self._rays.keys))

    def classify(self, errors_mw: Floats, deadline: float | None = None) -> Verdicts:
        verdicts = np.full(len(errors_mw), UNDECIDED if self.centre else OUTSIDE, dtype=np.int8)
        if self.centre is None or not len(errors_mw):
            return verdicts
        with suppress(OutOfTime):
            self._judge(errors_mw, verdicts, deadline)
        return verdicts

    def _judge(self, errors_mw: Floats, verdicts: Verdicts, deadline: float | None) -> None:
        assert self.centre
        left = self._unexcluded(errors_mw, np.arange(len(errors_mw)), verdicts, self.facets)
        self._admission.expect(errors_mw)
        if self.centre.lps and len(left) > _FEW_POINTS and not self._facets:
            # The forecast is on an edge, so most points may be outside and would mislead a rule.
            left = self._shoot(errors_mw, left, verdicts, _PATIENCE, deadline)
        for way in self._admission.ways(errors_mw, lambda: np.flatnonzero(verdicts == UNDECIDED)):
            if not len(left) or expired(deadline):
                break
            left = self._admit(errors_mw, left, verdicts, way, deadline)
            left = self._shoot(errors_mw, left, verdicts, _PATIENCE, deadline)
        self._shoot(errors_mw, left, verdicts, np.inf, deadline)

    def look_between(self, outside_mw: Floats, deadline: float | None) -> None:
        """Seeks facets that do the work of two known ones, which rays to the points can miss.

        Such a facet also excludes the midpoint of the points that need those two. With many
        errors or facets the rays seldom find one, so they are spared.
        """
        if self.constraints.error_count > _MOST_ERRORS_TO_LOOK or len(self._facets) > _MOST_TO_LOOK:
            return
        facets, crossed = self.facets, crossings(self.facets, outside_mw)
        order, counts = most_informative_first(crossed)
        needed = sorted(order[: np.count_nonzero(counts)])
        alone = crossed[needed] & (crossed[needed].sum(axis=0) == 1)
        middles = {
            facets[at]: outside_mw[rows].mean(axis=0)
            for at, rows in zip(needed, alone, strict=True)
            if rows.any()
        }
        for pair in combinations(middles, 2):
            if pair not in self._looked_between and not expired(deadline):
                self._looked_between.add(pair)
                self.boundary_of((middles[pair[0]] + middles[pair[1]]) / 2)
        if len(self._facets) > len(facets):
            self.look_between(outside_mw, deadline)

    def _admit(
        self, errors_mw: Floats, rows: Ints, verdicts: Verdicts, way: Way, deadline: float | None
    ) -> Ints:
        """The rows that are not admitted, those that seem farthest outside first."""
        misses = np.full(len(errors_mw), -1.0)
        waiting = rows

        def attempt(group: Ints) -> None:
            way.prepare(len(group))
            for batch in np.array_split(group, -(-len(group) // way.batch)):
                if not expired(deadline):
                    misses[batch] = way.misses(errors_mw.take(batch, axis=0))
                    verdicts[batch[misses[batch] == 0]] = INSIDE

        for turn in range(_MOST_ROUNDS):
            # A small first batch finds the limits that matter before the bulk is worked on.
            scouts = _FIRST_BATCH if len(waiting) > 4 * _FIRST_BATCH and not self._inherited else 0
            if scouts:
                attempt(waiting[:scouts])
            surprised = 5 * np.count_nonzero(misses[waiting[:scouts]] < 0) > scouts
            if not surprised or turn >= _MOST_SCOUTING_ROUNDS:
                attempt(waiting[scouts:])
            waiting = waiting[misses[waiting] < 0]
            if len(waiting) < way.fewest_retried or expired(deadline):
                break
        left: Ints = rows[misses[rows] != 0]
        return left[np.argsort(-misses[left], kind="stable")]

    def _shoot(
        self,
        errors_mw: Floats,
        rows: Ints,
        verdicts: Verdicts,
        patience: float,
        deadline: float | None,
    ) -> Ints:
        """Decides rows by LP, in order, until `patience` of them have turned out to be inside."""
        if len(rows) and len(new := without(self._admission.watched, self._rays.keys)):
            self._rays.add_limits(new)
        while len(rows) and patience > 0 and not expired(deadline):
            row, rows = rows[0], rows[1:]
            if facet := self.boundary_of(errors_mw[row]):
                verdicts[row] = OUTSIDE
                rows = self._unexcluded(errors_mw, rows, verdicts, [facet])
                self._admission.watch(facet.keys)
            else:
                verdicts[row] = INSIDE
                patience -= 1
        return rows

    def _unexcluded(
        self, errors_mw: Floats, rows: Ints, verdicts: Verdicts, facets: list[Facet]
    ) -> Ints:
        if not (facets and len(rows)):
            return rows
        most = 2 * len(rows) > len(errors_mw)
        proven = proofs(facets, errors_mw if most else errors_mw.take(rows, axis=0))
        beyond = np.asarray(proven.any(axis=0))[rows if most else slice(None)]
        if self._uncrossed:
            self._uncrossed.difference_update(compress(facets, map(np.any, proven)))
        verdicts[rows[beyond]] = OUTSIDE
        return rows[~beyond]

    def boundary_of(self, error_mw: Floats) -> Facet | None:
        """None for a point inside; else the facet between it and the centre, which is kept."""
        if self.centre is None:
            return self.facets[0]
        hit = self._rays.shoot(error_mw - self.centre.error_mw)
        if hit.facet is None:
            return None
        facet = hit.facet
        if not proofs([facet], error_mw[None]).any():
            violation_mw, proof = self._measure(error_mw)
            if violation_mw <= OUTSIDE_MW or proof is None:
                return None
            if not facet.crossed_by(error_mw) or violation_mw > _CLEARLY_OUTSIDE_MW:
                return self._past_the_graze(error_mw, proof)
        on_facet_mw = self.centre.error_mw + hit.reach * (error_mw - self.centre.error_mw)
        return self._keep(Contact(facet, hit.redispatch_mw, on_facet_mw))

    def _past_the_graze(self, error_mw: Floats, proof: Facet) -> Facet:
        """For a ray that runs along a facet, as in a region that is flat or nearly so.

        The proof of the violation is valid; the support in its direction makes it tight.
        """
        farthest = Block(-FARTHEST_MW, FARTHEST_MW, -proof.coefficients)
        support = BlockProgram(self.constraints, [farthest])
        tight = support.facet(optimum) if (optimum := support.solve()) else proof
        facet = tight if tight.crossed_by(error_mw) else proof
        return self._facets.setdefault(facet.signature, facet)

    def _keep(self, contact: Contact) -> Facet:
        kept = self._facets.setdefault(contact.facet.signature, contact.facet)
        if kept is contact.facet:
            self._contacts.append(contact)
        return kept

    def violation_mw(self, error_mw: Floats) -> float:
        return self._measure(error_mw)[0]

    def _measure(self, error_mw: Floats) -> tuple[float, Facet | None]:
        oracle = self._violation or ViolationOracle(self.constraints)
        runs_before = oracle.runs
        found = oracle.measure(error_mw)
        self._measuring_lps += oracle.runs - runs_before
        # A swamped oracle would slow every later check, and its bound depends on its past.
        self._violation = None if oracle.swamped else oracle
        return self._measure(error_mw) if oracle.swamped and runs_before else found
