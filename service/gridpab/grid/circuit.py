"""The equations of the DC power flow, factorised and packed as kernels/circuit.h reads them."""

import numpy as np

from gridpab.arrays import Bools, Floats, Ints
from gridpab.grid.model import Grid
from gridpab.grid.triangles import Entries, circuit_arguments, triangles_of
from gridpab.kernels.library import call

# Only decides how flow divides within a loop of unrated ideal connections.
_IDEAL_LOOP_REACTANCE_PU = 1e-9


class Circuit:
    """The unknowns are the angles of all buses but the references, and the flows on branches
    without reactance, which therefore keep their ratings and can be switched like any other.

    Each unknown is a node. The last node is the ground, which stands for the references and stays
    at 0. A branch carries `weight` times the difference between its nodes `plus` and `minus`.
    Raises a LinAlgError if the equations are singular.
    """

    def __init__(self, grid: Grid, closed: Bools, references: Ints, ideal_in_loop: Ints) -> None:
        has_angle = np.ones(len(grid.load_mw), dtype=bool)
        has_angle[references] = False
        ideal = np.flatnonzero(closed & (grid.reactance_pu == 0))
        angles = len(has_angle) - len(references)
        ground = angles + len(ideal)
        node_of_bus = np.where(has_angle, has_angle.cumsum() - 1, ground)
        plus = np.where(closed, node_of_bus[grid.from_bus], ground)
        minus = np.where(closed, node_of_bus[grid.to_bus], ground)
        self.susceptance: Floats = np.divide(
            closed, grid.reactance_pu, out=np.zeros(len(closed)), where=grid.reactance_pu != 0
        )
        self.weight = self.susceptance.copy()
        links = np.where(plus == minus, 0, self.susceptance)
        diagonal = np.zeros(ground + 1)
        diagonal += np.bincount(plus, links, ground + 1) + np.bincount(minus, links, ground + 1)
        entries, units = Entries(plus, minus, -links), np.ones(ground)
        if len(ideal):
            own, ones = np.arange(angles, ground), np.ones(len(ideal))
            entries = Entries(
                np.concatenate([plus, plus[ideal], minus[ideal]]),
                np.concatenate([minus, own, own]),
                np.concatenate([-links, ones, -ones]),
            )
            # A flow is an angle times a susceptance.
            units[own] = np.abs(diagonal[[plus[ideal], minus[ideal]]]).max(axis=0, initial=1)
            plus[ideal], minus[ideal], self.weight[ideal] = own, ground, 1
            diagonal[plus[ideal_in_loop]] = -_IDEAL_LOOP_REACTANCE_PU
        triangles = triangles_of(diagonal[:ground], entries, units)
        place = np.append(triangles.place, ground)
        self.nodes, self.node_of_bus = ground + 1, place[node_of_bus]
        self.plus: Ints = place[plus]
        self.minus: Ints = place[minus]
        sizes = self.nodes, len(closed), len(triangles.swaps) // 2, triangles.is_symmetric
        parts = sizes, self.plus, self.minus, triangles.swaps, triangles.layout
        layout = np.concatenate(parts, dtype=np.int32)
        values = np.concatenate([self.weight, self.susceptance, triangles.values])
        self.arguments = circuit_arguments(layout, values)

    def solved(self, sources: Floats) -> Floats:
        """Turns sources by node into the unknowns, in place. There may be many columns."""
        columns = sources.size // self.nodes
        call("solve_columns", **self.arguments, nodes=self.nodes, columns=columns, sources=sources)
        return sources

    def flows_of(self, unknowns: Floats) -> Floats:
        return np.asarray(((unknowns[self.plus] - unknowns[self.minus]).T * self.weight).T)

    def loop_flows(self, branches: Ints) -> Floats:
        flows = np.empty((len(self.weight), len(branches)))
        call(
            "loop_flows",
            **self.arguments,
            branches=len(flows),
            columns=len(branches),
            shifted=np.ascontiguousarray(branches, np.int64),
            flows=flows,
        )
        return flows
