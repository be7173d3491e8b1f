"""Exact verdicts on points, and the facets behind them, for one base point."""

from contextlib import suppress
from itertools import combinations, compress

import numpy as np
from numpy.typing import NDArray

from gridpab.arrays import Floats, Ints
from gridpab.deadline import OutOfTime, expired, seconds_left
from gridpab.lazy import lazy
from gridpab.model.constraints import Constraints
from gridpab.model.facet import OUTSIDE_MW, ROUNDING_MW, Facet, crossings, proofs
from gridpab.model.limits import without
from gridpab.region.admission.admission import admit_by_rule, is_worth_a_rule
from gridpab.region.block_program import BlockProgram
from gridpab.region.carry_over import Contact, carry_over
from gridpab.region.centre.find import find_centre
from gridpab.region.centre.point import Centre
from gridpab.region.cover import most_informative_first
from gridpab.region.oracle import RayOracle, ViolationOracle
from gridpab.region.program import FARTHEST_MW, Block
from gridpab.region.rays import Rays
from gridpab.region.violation import measured
from gridpab.region.watchlist import Watchlist

UNDECIDED, INSIDE, OUTSIDE = 0, 1, 2
Verdicts = NDArray[np.int8]

# Chosen on PGLib grids; none changes a verdict.
_FIRST_VOLLEY, _GROWTH, _LARGEST_VOLLEY = 48, 24, 8192
_MOST_SCOUTS, _POINTS_TO_A_SCOUT = 256, 16
_MOST_SORTED = 4096
_CLEARLY_OUTSIDE_MW = 1e-2
_MOST_ERRORS_TO_LOOK = 4
_MOST_TO_LOOK = 12


class Search:
    """Keeps every facet found, so later points meet those before any LP is solved."""

    def __init__(self, constraints: Constraints) -> None:
        self.constraints, found = find_centre(constraints)
        self.centre = found if isinstance(found, Centre) else None
        self._looked_between: set[tuple[Facet, Facet]] = set()
        self._violation: ViolationOracle | None = None
        self._measuring_lps = self._stopped_rays = 0
        self._volley_size, self._is_scouted = _FIRST_VOLLEY, False
        self._contacts: list[Contact] = []
        # Inherited facets that no point has crossed yet, and that are not handed on again.
        self._uncrossed: set[Facet] = set()
        self._facets = {} if isinstance(found, Centre) else {found.signature: found}
        self._watchlist = Watchlist(self.centre.binding if self.centre else np.zeros(0, np.int64))

    @lazy
    def _rays(self) -> Rays:
        assert self.centre
        return Rays(self.constraints, self.centre, self._watchlist)

    @lazy
    def _oracle(self) -> RayOracle:
        """For the few rays that the compiled simplex does not settle."""
        assert self.centre
        return RayOracle(self.constraints, self.centre.error_mw)

    @property
    def facets(self) -> list[Facet]:
        """Each point judged outside crosses at least one. An empty region has exactly one."""
        return list(self._facets.values())

    @property
    def watched(self) -> Ints:
        """The keys of the limits that have mattered so far."""
        return self._watchlist.keys

    @property
    def lps(self) -> int:
        """Those that found the centre or a facet, or measured a violation."""
        runs = self._oracle.runs if "_oracle" in vars(self) else 0
        return (
            self._measuring_lps
            + self._stopped_rays
            + runs
            + (self.centre.lps if self.centre else 0)
        )

    def inherit(self, earlier: "Search") -> None:
        """Takes over the watched limits, and the facets that points crossed.

        Keys must mean the same in both searches.
        """
        if self.centre is None or earlier.centre is None:
            return
        before, now = earlier.constraints, self.constraints
        watched, self._volley_size = earlier.watched, earlier._volley_size
        self._is_scouted = earlier._is_scouted
        self._watchlist.add(watched[np.isfinite(now.limits.table(watched).headroom_mw)].tolist())
        if now.inherit(before):
            limited = set(self.watched.tolist())
            contacts = [
                contact
                for contact in earlier._contacts
                if contact.facet not in earlier._uncrossed
                and limited.issuperset(contact.facet.keys.tolist())
            ]
            if now.responds_as(before):
                self._uncrossed.update(map(self._keep, carry_over(contacts, before, now)))

    def classify(self, errors_mw: Floats, deadline: float | None = None) -> Verdicts:
        verdicts = np.full(len(errors_mw), UNDECIDED if self.centre else OUTSIDE, dtype=np.int8)
        if self.centre is None or not len(errors_mw):
            return verdicts
        with suppress(OutOfTime):
            self._judge(np.ascontiguousarray(errors_mw, dtype=float), verdicts, deadline)
        return verdicts

    def _judge(self, errors_mw: Floats, verdicts: Verdicts, deadline: float | None) -> None:
        assert self.centre
        left = self._unexcluded(errors_mw, np.arange(len(errors_mw)), verdicts, self.facets)
        self._watchlist.trim()
        left = _wildest_first(errors_mw, left)
        if not self._is_scouted and is_worth_a_rule(self.constraints, self._watchlist, len(left)):
            # The wildest points show which limits the rule must heed.
            known, scouts = len(self._facets), min(len(left) // _POINTS_TO_A_SCOUT, _MOST_SCOUTS)
            self._shoot(errors_mw, left[:scouts], verdicts, deadline)
            left = self._unexcluded(errors_mw, left[scouts:], verdicts, self.facets[known:])
            self._is_scouted = True
        if is_worth_a_rule(self.constraints, self._watchlist, len(left)):
            admitted, left = admit_by_rule(
                self.constraints, self._watchlist, errors_mw, left, deadline
            )
            verdicts[admitted] = INSIDE
        self._shoot(errors_mw, left, verdicts, deadline)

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

    def _shoot(
        self, errors_mw: Floats, rows: Ints, verdicts: Verdicts, deadline: float | None
    ) -> None:
        while len(rows) and not expired(deadline):
            seconds_left()
            volley = self._rays.shoot(errors_mw, rows, self._volley_size)
            self._stopped_rays += len(volley.stopped)
            # Small volleys find the limits that matter before the bulk is worked on.
            if volley.tried == self._volley_size < 2 * volley.settled:
                self._volley_size = min(_GROWTH * volley.tried, _LARGEST_VOLLEY)
            verdicts[volley.inside] = INSIDE
            doubtful: dict[int, Contact | None] = dict.fromkeys(volley.failed.tolist())
            facets = []
            for row, contact in zip(volley.stopped.tolist(), volley.contacts, strict=True):
                if contact.facet.proves_outside(errors_mw[row]):
                    verdicts[row] = OUTSIDE
                    facets.append(self._keep(contact))
                else:
                    doubtful[row] = contact
            rows = self._unexcluded(errors_mw, rows[verdicts[rows] == UNDECIDED], verdicts, facets)
            for row, grazed in doubtful.items():
                if verdicts[row] == UNDECIDED and not expired(deadline):
                    facet = self._boundary_from(errors_mw[row], grazed)
                    verdicts[row] = OUTSIDE if facet else INSIDE
                    found = [facet] if facet else []
                    rows = self._unexcluded(errors_mw, rows[rows != row], verdicts, found)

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
        errors_mw, row = np.array([error_mw], dtype=float), np.zeros(1, dtype=np.int64)
        while not (volley := self._rays.shoot(errors_mw, row, 1)).settled:
            seconds_left()
        self._stopped_rays += len(volley.stopped)
        if len(volley.inside):
            return None
        return self._boundary_from(error_mw, volley.contacts[0] if volley.contacts else None)

    def _boundary_from(self, error_mw: Floats, contact: Contact | None) -> Facet | None:
        """`contact` is where the ray to this point leaves the region, if that is known."""
        if not (contact := contact or self._contact_by_oracle(error_mw)):
            return None
        if not (facet := contact.facet).proves_outside(error_mw):
            violation_mw, proof = self._measure(error_mw, contact)
            if violation_mw <= OUTSIDE_MW or proof is None:
                return None
            is_far = violation_mw > _CLEARLY_OUTSIDE_MW
            if facet.excess_mw(error_mw) <= (_CLEARLY_OUTSIDE_MW if is_far else ROUNDING_MW):
                return self._past_the_graze(error_mw, proof)
        return self._keep(contact)

    def _contact_by_oracle(self, error_mw: Floats) -> Contact | None:
        assert self.centre
        if len(new := without(self.watched, self._oracle.keys)):
            self._oracle.add_limits(new)
        direction_mw = error_mw - self.centre.error_mw
        hit = self._oracle.shoot(direction_mw)
        on_facet_mw = self.centre.error_mw + hit.reach * direction_mw
        return Contact(hit.facet, hit.redispatch_mw, on_facet_mw) if hit.facet else None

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

    def _measure(self, error_mw: Floats, near: Contact | None = None) -> tuple[float, Facet | None]:
        if start := near or self.centre:
            self._measuring_lps += 1
            if found := measured(self.constraints, error_mw, start.redispatch_mw, self.watched):
                return found
        return self._measure_by_oracle(error_mw)

    def _measure_by_oracle(self, error_mw: Floats) -> tuple[float, Facet | None]:
        oracle = self._violation or ViolationOracle(self.constraints)
        runs_before = oracle.runs
        found = oracle.measure(error_mw)
        self._measuring_lps += oracle.runs - runs_before
        # A swamped oracle would slow every later check, and its bound depends on its past.
        self._violation = None if oracle.swamped else oracle
        return self._measure_by_oracle(error_mw) if oracle.swamped and runs_before else found


def _wildest_first(errors_mw: Floats, rows: Ints) -> Ints:
    """Among very many rows, only the first are put in order."""
    first = rows[:_MOST_SORTED]
    first_mw = errors_mw.take(first, axis=0)
    order = np.argsort(-np.einsum("ij,ij->i", first_mw, first_mw))
    return np.concatenate([first[order], rows[len(first) :]])
