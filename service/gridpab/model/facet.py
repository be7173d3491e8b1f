"""A valid inequality on the forecast errors, with the multipliers that prove it."""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Bools, Floats, Ints
from gridpab.kernels.library import call
from gridpab.lazy import lazy

# A point is outside when its violation (Appendix I of the paper) is larger than this.
OUTSIDE_MW = 1e-4
# What rounding may leave on a single limit of a redispatch that counts as feasible.
ROUNDING_MW = 5e-7
NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Facet:
    """Every dispatchable error has `coefficients` @ error <= `limit_mw`.

    It is the sum of the limits `keys` times `weights`, of the balances times `balance`, and of
    one bound of each lever: the lower where its price is positive, the upper where negative.
    Made by `Constraints.combine`, it is always valid; from a ray it is a true facet.
    For `largest_multiplier`, the weights of all limits on one branch are added up.
    """

    keys: Ints
    weights: Floats
    balance: Floats
    lever_prices: Floats
    coefficients: Floats
    limit_mw: float
    largest_multiplier: float

    @lazy
    def signature(self) -> bytes:
        """Equal for two facets with the same cause, whatever the base point."""
        signs = np.sign(np.concatenate([self.balance * (len(self.keys) == 0), self.lever_prices]))
        rounded = self.coefficients.round(6) + 0.0
        return b"".join([self.keys.tobytes(), signs.astype(np.int8).tobytes(), rounded.tobytes()])

    def excess_mw(self, errors_mw: Floats) -> Floats:
        return errors_mw @ self.coefficients - self.limit_mw

    def crossed_by(self, errors_mw: Floats) -> Bools:
        return self.excess_mw(errors_mw) > ROUNDING_MW

    def proves_outside(self, error_mw: Floats) -> bool:
        """As `proofs`, for one point."""
        return bool(self.excess_mw(error_mw) > OUTSIDE_MW * self.largest_multiplier)


def crossings(facets: list[Facet], errors_mw: Floats) -> Bools:
    """Facets x points: which point lies beyond which facet."""
    return _beyond(facets, errors_mw, [ROUNDING_MW] * len(facets))


def exclusions(facets: list[Facet], outside_mw: Floats) -> Bools:
    """As `crossings`, but to graze a facet counts only for a point that none clearly excludes."""
    excluded = proofs(facets, outside_mw)
    if len(unclear := np.flatnonzero(~excluded.any(axis=0))):
        excluded[:, unclear] = crossings(facets, outside_mw[unclear])
    return excluded


def proofs(facets: list[Facet], errors_mw: Floats) -> Bools:
    """Facets x points: which facet proves which point outside.

    With no multiplier above 1, the excess over a facet is a lower bound on the violation.
    """
    return _beyond(facets, errors_mw, [OUTSIDE_MW * f.largest_multiplier for f in facets])


def _beyond(facets: list[Facet], errors_mw: Floats, margins_mw: list[float]) -> Bools:
    coefficients = np.array([f.coefficients for f in facets]).reshape(-1, errors_mw.shape[1])
    limits_mw = np.array([facet.limit_mw for facet in facets]) + margins_mw
    beyond = np.empty((len(facets), len(errors_mw)), dtype=bool)
    call(
        "mark_beyond",
        facets=len(facets),
        points=len(errors_mw),
        errors=errors_mw.shape[1],
        coefficients=coefficients,
        limits_mw=limits_mw,
        errors_mw=np.ascontiguousarray(errors_mw, dtype=float),
        beyond=beyond,
    )
    return beyond
