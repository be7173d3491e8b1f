"""Stands in for an EMS on RTS-GMLC: commits units by merit order and dispatches at least cost."""

from collections.abc import Collection
from typing import Literal

import numpy as np

from gridpab.arrays import Bools, Floats
from gridpab.errors import InputError
from gridpab.grid.least_cost import least_cost_dispatch
from gridpab.grid.model import Grid
from gridpab.grid.response import FlowResponse, at_buses
from gridpab.grid.topology import Topology
from gridpab.messages.base_point import BasePoint, Load, Plant, UncertainLoad, Unit
from gridpab.messages.network import Generator
from gridpab.model.capped import caps_mw
from gridpab.replay import rts_gmlc
from gridpab.replay.rts_gmlc import LEAD_MIN, STEP_MIN, STEPS_PER_HOUR

Extra = Literal["caps", "load-error", "dc-link"]

# Operators keep a margin on ratings; without one, any congested forecast lies on a boundary.
RATING_FACTOR = 0.95
_COMMITMENT_MARGIN = 1.1
_LEAST_COMMITTED = 10
# Below any fuel cost, and wind lowest, so that it is the last to be curtailed.
_WIND_COST, _SCHEDULED_COST = -10.0, -1.0
# Identical units would otherwise leave the optimum to the solver's whim.
_TIE_BREAK = 1e-4
_DIGITS = 3
_ABOUT: dict[Extra, str] = {
    "caps": "A curtailed plant keeps to its cap.",
    "load-error": "Each region's load is forecast in the same way as the wind.",
    "dc-link": "The redispatch may move the DC link.",
}


class Scheduler:
    """The base point of a step depends on that step and its hour alone.

    Hydro and solar follow their series, hold no reserve, and appear as less load. The `extras`:

    - `caps`: a curtailed plant keeps its forecast and gets a cap. Otherwise its dispatch stands
      as its forecast, and its output moves from there by the whole of the wind's error.
    - `load-error`: each region's load is forecast as the wind is, and is an uncertain load. Hydro
      and solar are then units, so that the error is shared by the true loads.
    - `dc-link`: the redispatch may move the DC link, either way up to its rating.

    With `ac` the dispatch is the same, and the network and the loads have their AC data.
    """

    def __init__(
        self, lead_min: int = LEAD_MIN, extras: Collection[Extra] = (), *, ac: bool = False
    ) -> None:
        self.extras, self._ac = frozenset(extras), ac
        self.network = rts_gmlc.network()
        self.wind = rts_gmlc.wind_errors(lead_min)
        self.first_step = lead_min // STEP_MIN
        self._grid = grid = Grid(self.network)
        self._topology = Topology(grid)

        generators, buses = rts_gmlc.generators(), rts_gmlc.table("bus")
        bus_row = generators["Bus ID"].map(lambda bus: grid.buses.by_id[str(bus)])
        thermal = generators[generators["Unit Type"].isin(rts_gmlc.THERMAL)]
        thermal = thermal.sort_values("cost_per_mwh", kind="stable")
        self._unit_ids = list(thermal.index)
        self._min_mw = thermal["PMin MW"].to_numpy(float)
        self._max_mw = thermal["PMax MW"].to_numpy(float)
        self._ramp_mw = thermal["Ramp Rate MW/Min"].to_numpy(float) * STEP_MIN
        self._starts_fast = (thermal["Unit Type"] == "CT").to_numpy()

        load = rts_gmlc.series("load")
        in_area = np.array([buses["Area"] == int(area) for area in load.columns]) * grid.load_mw
        self._area_load_mw = actual_mw = load.to_numpy(float)
        self._zones: list[UncertainLoad] = []
        self._forecasts_mw, self._errors_mw = self.wind.forecast_mw, self.wind.errors_mw
        if "load-error" in extras:
            self._zones = [
                UncertainLoad(id=f"Region_{area}", buses=buses["Bus ID"][each > 0].tolist())
                for area, each in zip(load.columns, in_area, strict=True)
            ]
            forecast_mw = actual_mw[: -self.first_step]
            self._area_load_mw = np.r_[actual_mw[: self.first_step], forecast_mw]
            self._forecasts_mw = np.c_[self._forecasts_mw, forecast_mw]
            error_mw = (actual_mw[self.first_step :] - forecast_mw).round(_DIGITS)
            self._errors_mw = np.c_[self._errors_mw, error_mw]
        self.column_ids = [*self.wind.plant_ids, *(zone.id for zone in self._zones)]
        self._links = rts_gmlc.links() if "dc-link" in extras else []
        if self._links:
            self.network = self.network.model_copy(update={"injections": []})
        self._mvar_per_mw = (buses["MVAR Load"] / buses["MW Load"]).fillna(0).to_numpy(float)
        self._bus_shares = in_area / in_area.sum(axis=1, keepdims=True)
        scheduled = [rts_gmlc.series(name) for name in ("hydro", "solar", "rooftop")]
        sites = bus_row[[name for each in scheduled for name in each.columns]].to_numpy()
        self._scheduled_bus = np.unique(sites)
        self._scheduled_mw = np.hstack(scheduled) @ (sites[:, None] == self._scheduled_bus)

        if ac:
            self.network = rts_gmlc.with_ac_data(self.network, self._stand_ins())

        self._bus = np.r_[bus_row[thermal.index], bus_row[self.wind.plant_ids], self._scheduled_bus]
        self._response = FlowResponse(self._topology, at_buses(grid, self._bus))
        self._cost = np.r_[
            thermal["cost_per_mwh"],
            np.full(len(self.wind.plant_ids), _WIND_COST),
            np.full(len(self._scheduled_bus), _SCHEDULED_COST),
        ] + _TIE_BREAK * np.arange(len(self._bus))

    @property
    def about_extras(self) -> str:
        """A sentence for each, after a space."""
        return "".join(f" {text}" for name, text in _ABOUT.items() if name in self.extras)

    def errors_mw(self, start: int, stop: int) -> Floats:
        """The forecast errors at these steps, by `column_ids`, as if no plant were capped."""
        return self._errors_mw[start - self.first_step : stop - self.first_step]

    def forecasts_mw(self, start: int, stop: int) -> Floats:
        return self._forecasts_mw[start - self.first_step : stop - self.first_step]

    def measured_mw(self, step: int, base_point: BasePoint) -> Floats:
        """The errors at this step, if the plants keep the caps of its base point."""
        room_mw = caps_mw(base_point) - self.forecasts_mw(step, step + 1)[0]
        return np.asarray(np.minimum(self.errors_mw(step, step + 1)[0], room_mw))

    def base_point(self, step: int) -> BasePoint:
        if not self.first_step <= step < rts_gmlc.STEPS:
            raise InputError.of("time", f"RTS-GMLC has no forecast for {rts_gmlc.time_of(step)}")
        load_mw = self._area_load_mw[step] @ self._bus_shares
        load_mvar = (load_mw * self._mvar_per_mw).round(_DIGITS)
        committed = self._committed(step)
        count, plant_count = len(self._unit_ids), len(self.wind.plant_ids)
        p_mw, wind_mw, scheduled_mw = np.split(
            self._dispatch(step, committed, load_mw).round(_DIGITS), [count, count + plant_count]
        )
        others = []
        if self._zones:
            buses = [self.network.buses[row].id for row in self._scheduled_bus]
            others = [
                Unit(id=f"{bus}_HYDRO_SOLAR", bus=bus, p_mw=mw, reserve_up_mw=0, reserve_down_mw=0)
                for bus, mw in zip(buses, scheduled_mw, strict=True)
                if mw
            ]
        else:
            load_mw[self._scheduled_bus] -= scheduled_mw
        up_mw = np.minimum(self._ramp_mw, self._max_mw - p_mw).clip(0).round(_DIGITS)
        down_mw = np.minimum(self._ramp_mw, p_mw - self._min_mw).clip(0).round(_DIGITS)
        loads_mw = load_mw.round(_DIGITS).tolist()
        return BasePoint(
            interval_start=rts_gmlc.time_of(step),
            interval_s=60 * STEP_MIN,
            units=[
                Unit(
                    id=self._unit_ids[at],
                    p_mw=p_mw[at],
                    reserve_up_mw=up_mw[at],
                    reserve_down_mw=down_mw[at],
                )
                for at in np.flatnonzero(p_mw > 0)
            ]
            + others,
            plants=self._plants(step, wind_mw),
            uncertain_loads=self._zones,
            links=self._links,
            loads=[
                Load(bus=bus.id, p_mw=mw, **{"q_mvar": load_mvar[at]} if self._ac else {})
                for at, (bus, mw) in enumerate(zip(self.network.buses, loads_mw, strict=True))
                if mw
            ],
            # The regions' loads include the losses.
            **{"losses_mw": 0} if self._ac else {},
        )

    def on_offer(self, base_point: BasePoint, *, keep_reserves: bool = False) -> BasePoint:
        """The base point with offers at 1 for each MW, so that cost is MW.

        Running units offer their reserves instead of holding them, unless `keep_reserves`. Idle
        turbines offer what they can ramp to in the interval, and each wind plant its curtailment.
        """
        offers = {
            unit.id: (unit.bus, unit.p_mw, unit.reserve_up_mw, unit.reserve_down_mw)
            for unit in base_point.units
        }
        for at in np.flatnonzero(self._starts_fast):
            start_mw = min(self._ramp_mw[at], self._max_mw[at])
            offers.setdefault(self._unit_ids[at], (None, 0, start_mw, 0))
        bus_of = {generator.id: generator.bus for generator in self.network.generators}
        for plant in base_point.plants:
            output_mw = plant.forecast_mw if plant.limit_mw is None else plant.limit_mw
            offers[f"{plant.id} curtailed"] = bus_of[plant.id], 0, 0, output_mw
        units = [
            Unit(
                id=name,
                bus=bus,
                p_mw=p_mw,
                reserve_up_mw=0,
                reserve_down_mw=0,
                offer_up_mw=up_mw,
                offer_down_mw=down_mw,
                price_up_per_mw=1,
                price_down_per_mw=1,
            )
            for name, (bus, p_mw, up_mw, down_mw) in offers.items()
        ]
        held = base_point.units if keep_reserves else []
        return base_point.model_copy(update={"units": [*held, *units[len(held) :]]})

    def _stand_ins(self) -> list[Generator]:
        """The units that base points make up. Once the network knows them, they hold no voltage."""
        buses = [self.network.buses[row].id for row in self._scheduled_bus]
        plants = [each for each in self.network.generators if each.kind == "renewable"]
        return [Generator(id=f"{bus}_HYDRO_SOLAR", bus=bus) for bus in buses] + [
            Generator(id=f"{plant.id} curtailed", bus=plant.bus) for plant in plants
        ]

    def _plants(self, step: int, dispatched_mw: Floats) -> list[Plant]:
        wind = self.wind
        forecast_mw = wind.forecast_mw[step - self.first_step].round(_DIGITS)
        return [
            Plant(id=name, forecast_mw=free_mw, capacity_mw=most_mw, limit_mw=mw)
            if mw < free_mw and "caps" in self.extras
            else Plant(id=name, forecast_mw=mw, capacity_mw=most_mw)
            for name, mw, free_mw, most_mw in zip(
                wind.plant_ids, dispatched_mw, forecast_mw, wind.capacity_mw, strict=True
            )
        ]

    def _committed(self, step: int) -> Bools:
        """The cheapest slow units that cover the hour's peak net load, by its first forecast."""
        start = max(step - step % STEPS_PER_HOUR, self.first_step)
        hour = slice(start, start + STEPS_PER_HOUR)
        net_mw = self._area_load_mw[hour].sum(axis=1) - self._scheduled_mw[hour].sum(axis=1)
        needed_mw = net_mw.max() - self.wind.forecast_mw[start - self.first_step].sum()
        slow = ~self._starts_fast
        before_mw = np.cumsum(self._max_mw * slow) - self._max_mw
        wanted = (before_mw < _COMMITMENT_MARGIN * needed_mw) | (slow.cumsum() <= _LEAST_COMMITTED)
        return np.asarray(slow & wanted)

    def _dispatch(self, step: int, committed: Bools, load_mw: Floats) -> Floats:
        """Committed units keep half their ramp free each way. Turbines run only when needed."""
        held_mw = np.minimum(self._ramp_mw, self._max_mw - self._min_mw) / 2 * committed
        free_mw = np.append(self.wind.forecast_mw[step - self.first_step], self._scheduled_mw[step])

        def within(low_mw: Floats, high_mw: Floats) -> Floats:
            return least_cost_dispatch(
                self._topology,
                self._bus,
                np.append(low_mw, np.zeros(len(free_mw))),
                np.append(high_mw, free_mw),
                self._cost,
                self._grid.injection_mw - self._grid.shunt_mw - load_mw,
                rating_factor=RATING_FACTOR,
                response=self._response,
            ).p_mw

        try:
            available = committed | self._starts_fast
            return within(self._min_mw * committed + held_mw, self._max_mw * available - held_mw)
        except InputError:
            # The merit order knows no network; where that matters, let the dispatch choose.
            return within(np.zeros(len(committed)), self._max_mw)
