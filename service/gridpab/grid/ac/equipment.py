"""A network's AC data, laid out as arrays in per unit."""

import numpy as np

from gridpab.arrays import Complexes, Floats
from gridpab.errors import InputError
from gridpab.grid.columns import columns_of
from gridpab.grid.model import Grid

# Small enough to change no flow that matters, and large enough for Newton's method.
IDEAL_REACTANCE_PU = 1e-5


class Equipment:
    """Creating it refuses a network without AC data. Voltages that are not given are NaN.

    `end_shunt_pu` has a row for each end of the branches, and holds half the charging.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, network = grid, grid.network
        self.base_mva = network.base_mva
        r, x, self.tap, charging, *ends = columns_of(
            network.branches,
            "resistance_pu reactance_pu tap charging_pu "
            "from_conductance_pu from_susceptance_pu to_conductance_pu to_susceptance_pu",
        )
        if len(lacking := np.flatnonzero(np.isnan(r) & grid.branch_in_service & (x != 0))):
            reason = (
                f"has no AC data: resistance_pu is missing for {len(lacking)} of its {len(r)} "
                f"branches, first {grid.branch_label(lacking[0])}; read the network again from a "
                "file that has resistances, or do without --ac"
            )
            raise InputError.of("network", reason)
        impedance_pu = np.nan_to_num(r) + 1j * x
        self.is_ideal = impedance_pu == 0
        self.series_pu: Complexes = 1 / (impedance_pu + 1j * IDEAL_REACTANCE_PU * self.is_ideal)
        self.end_shunt_pu: Complexes = np.array(ends[::2]) + 1j * (ends[1::2] + charging / 2)
        self.ends = np.array([grid.from_bus, grid.to_bus])

        load_mvar, shunt_mvar, self.guess_pu, guess_deg = columns_of(
            network.buses, "load_mvar shunt_mvar v_pu angle_deg"
        )
        self.load_mvar: Floats = load_mvar * grid.bus_in_service
        self.shunt_pu = (grid.shunt_mw + 1j * shunt_mvar * grid.bus_in_service) / self.base_mva
        self.guess_rad: Floats = np.radians(guess_deg)
        self.generator_pu, self.generator_mvar, generator_on = columns_of(
            network.generators, "v_pu q_mvar in_service"
        )
        self.generator_in_service = (generator_on > 0) & grid.bus_in_service[grid.generator_bus]
        self.injection_pu, self.injection_mvar = columns_of(network.injections, "v_pu q_mvar")
