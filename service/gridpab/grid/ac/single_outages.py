"""The power flows after many losses of one branch, by kernels/ac_outages.c.

The library would factorise anew for each.
"""

from collections.abc import Sequence

import numpy as np

from gridpab.arrays import Bools, Complexes, Ints
from gridpab.grid.ac.linearisation import Linearisation
from gridpab.grid.ac.power_flow import LOWEST_VOLTAGE_PU, BusSchedule
from gridpab.kernels.library import prepared


class SingleOutages:
    """A bus may be left with a mismatch of `allowed_pu`."""

    def __init__(self, base: Linearisation, allowed_pu: float) -> None:
        self._voltage_pu, admittances = base.voltage_pu, base.circuit.of_buses
        self._kernel = prepared(
            "settle_outages",
            **base.arguments | base.circuit.arguments,
            buses=len(base.voltage_pu),
            row_node=base.factors.row_node[base.unknown],
            column_node=base.factors.column_node[base.unknown],
            starts=admittances.indptr.astype(np.int64),
            entries=admittances.nnz,
            columns=admittances.indices.astype(np.int64),
            admittance=admittances.data.view(float),
            worth=base.worth,
            island=np.ascontiguousarray(base.schedule.island, np.int64),
            islands=len(base.schedule.slack),
            slack=base.schedule.slack,
            allowed_pu=allowed_pu,
        )

    def settle(
        self, lost: Ints, schedules: Sequence[BusSchedule], start_pu: Complexes | None
    ) -> tuple[Complexes, Bools]:
        """A row of voltages for each lost branch, and whether it solves its schedule.

        The schedules hold the voltages and have the slack buses that the base point has.
        """
        distinct = {id(each): each for each in schedules}
        place = dict(zip(distinct, range(len(distinct)), strict=True))
        voltage_pu = np.empty((len(lost), len(self._voltage_pu)), dtype=complex)
        voltage_pu[:] = self._voltage_pu if start_pu is None else start_pu
        settled = np.empty(len(lost), dtype=bool)
        self._kernel(
            schedules=len(distinct),
            power_pu=np.array([each.power_pu for each in distinct.values()]).view(float),
            shares=np.array([each.shares for each in distinct.values()]),
            dead=np.array([each.dead for each in distinct.values()]),
            count=len(lost),
            lost=lost,
            schedule_of=np.array([place[id(each)] for each in schedules]),
            is_at_base=start_pu is None,
            voltage_pu=voltage_pu.view(float),
            settled=settled,
        )
        return voltage_pu, settled & (np.abs(voltage_pu).min(axis=1) > LOWEST_VOLTAGE_PU)
