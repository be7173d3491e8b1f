"""Shift factors for the buses where output can change."""

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.grid.topology import Topology

_BLOCK = 64
_SINGLE_PRECISION_MARGIN = 1.001


class ShiftFactors:
    """`matrix` is branches x `buses`: flow per MW sent from the bus to its island's reference."""

    def __init__(self, topology: Topology, buses: Ints) -> None:
        self.buses = buses
        self.matrix: Floats = np.empty((len(topology.in_service), len(buses)))
        for start in range(0, len(buses), _BLOCK):
            block = slice(start, start + _BLOCK)
            self.matrix[:, block] = topology.shift_factors(buses[block])
        # Changes in output sum to zero, so any constant may be taken from a row. Taking the mean
        # stops the choice of reference bus from inflating the bounds.
        self._mean = self.matrix.mean(axis=1)
        self._spread = np.empty(self.matrix.shape, dtype=np.float32)
        for start in range(0, len(self.matrix), _BLOCK):
            block = slice(start, start + _BLOCK)
            np.abs(self.matrix[block] - self._mean[block, None], out=self._spread[block])

    def flow_range_mw(self, low_mw: Floats, high_mw: Floats) -> tuple[Floats, Floats]:
        """Bounds on each flow over all balanced injections between these, by column."""
        middle_mw = (low_mw + high_mw) / 2
        flow_mw = self.matrix @ middle_mw - self._mean * middle_mw.sum()
        half_mw = ((high_mw - low_mw) / 2).astype(np.float32)
        reach_mw = (self._spread @ half_mw) * _SINGLE_PRECISION_MARGIN
        return flow_mw - reach_mw, flow_mw + reach_mw
