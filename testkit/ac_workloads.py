"""PGLib grids at the base point of PYPOWER's AC optimal power flow, and Newton's verdicts there."""

import pickle
import warnings
from copy import deepcopy
from pathlib import Path

import numpy as np
from pypower.api import makeLODF, makePTDF, opf, ppoption
from pypower.idx_brch import BR_STATUS, RATE_A
from pypower.idx_bus import BUS_TYPE, PD, PQ, VA, VM
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, PMAX, PMIN, QG, QMAX, QMIN, VG

from gridpab.messages.base_point import BasePoint, RatingOverride
from testkit.newton import Newton, pglib_case
from testkit.workloads import START, Workload

# The dispatch keeps within the first of these shares of the ratings that has one.
# The ratings are then raised until it keeps the first share, so that there is something to spare.
DISPATCH_SHARES = 0.95, 0.97, 0.99, 1.0
# Where a contingency moves less than this share of a rating, the intact flow stands for it.
_FELT_SHARE = 0.02


class AcWorkload:
    """The plants and errors are those of `Workload`. `cache` is a folder for the slow parts.

    Each unit holds `reserve_share` of its capacity each way, as far as its range allows.
    """

    def __init__(self, name, plants, seed, cache=None, reserve_share=0.1):
        self.name, self.plain = name, Workload(name, plants, seed)
        self._cache = cache and Path(cache) / f"{name}-{plants}-{seed}"
        self.network, self.case = self.plain.network, pglib_case(name)
        self.plant_bus, self.forecast_mw = self.plain.plant_bus, self.plain.forecast_mw
        self.case["gen"], start = self._kept("dispatch", self._optimal_dispatch)
        self.unit_rows = np.flatnonzero(self.case["gen"][:, GEN_STATUS] > 0)
        units = self.case["gen"][self.unit_rows]
        self.unit_bus, self.output_mw = units[:, GEN_BUS].astype(int), units[:, PG]
        reserve_mw = reserve_share * np.abs(units[:, PMAX])
        self.up_mw = (units[:, PMAX] - self.output_mw).clip(0, reserve_mw)
        self.down_mw = (self.output_mw - units[:, PMIN]).clip(0, reserve_mw)
        self.newton = Newton(self.case)
        self.base = self.newton.solve(self.given_mw(0, 0), start)
        self.rating_mva = self.case["branch"][:, RATE_A]
        loading = round((self.base.size_mva / self.rating_mva).max(), 3)
        if loading > DISPATCH_SHARES[0]:
            self.rating_mva = self.rating_mva * loading / DISPATCH_SHARES[0]
            raised = zip(self.network.branches, self.rating_mva.tolist(), strict=True)
            branches = [each.model_copy(update={"rating_mw": mva}) for each, mva in raised]
            self.network = self.network.model_copy(update={"branches": branches})

    def given_mw(self, redispatch_mw, error_mw):
        """By bus, for a move of each unit and an error of each plant."""
        buses = len(self.case["bus"])
        of_units = np.bincount(self.unit_bus, self.output_mw + redispatch_mw, buses)
        return of_units + np.bincount(self.plant_bus, self.forecast_mw + error_mw, buses)

    def base_point(self, outages=None) -> BasePoint:
        """With `outages`, it has their ratings, and those of them that Newton solves."""
        ids, gen = self.case["ids"].tolist(), self.case["gen"]
        holds = self.case["bus"][self.unit_bus, BUS_TYPE] != PQ
        units = [
            {"id": f"gen-{row + 1}", "p_mw": gen[row, PG], "v_pu": gen[row, VG] if held else None}
            | {"reserve_up_mw": up_mw, "reserve_down_mw": down_mw}
            for row, held, up_mw, down_mw in zip(
                self.unit_rows, holds, self.up_mw, self.down_mw, strict=True
            )
        ]
        plants = [
            {"id": f"W{at + 1}", "bus": ids[bus], "forecast_mw": self.forecast_mw[at]}
            for at, bus in enumerate(self.plant_bus)
        ]
        ratings = [
            RatingOverride(branch=f"branch-{row + 1}", emergency_rating_mw=mva)
            for row, mva in enumerate(outages.emergency_mva if outages else [])
        ]
        lost = [f"branch-{row + 1}" for row in (outages.solved if outages else [])]
        return BasePoint(
            interval_start=START,
            interval_s=300,
            units=units,
            plants=plants,
            ratings=ratings,
            contingencies=outages and [{"id": name, "branches": [name]} for name in lost],
        )

    def outages(self) -> "NewtonOutages":
        return self._kept("outages", lambda: NewtonOutages(self))

    def _optimal_dispatch(self):
        case = deepcopy(self.case)
        np.subtract.at(case["bus"][:, PD], self.plant_bus, self.forecast_mw)
        # In a power flow a unit at a PQ bus keeps the file's Mvar, so it does here too.
        fixed = case["bus"][case["gen"][:, GEN_BUS].astype(int), BUS_TYPE] == PQ
        case["gen"][fixed, QMAX] = case["gen"][fixed, QMIN] = case["gen"][fixed, QG]
        for share in DISPATCH_SHARES:
            case["branch"][:, RATE_A] = share * self.case["branch"][:, RATE_A]
            with warnings.catch_warnings(action="ignore"):
                found = opf(case, ppoption(VERBOSE=0, OUT_ALL=0, OPF_IGNORE_ANG_LIM=True))
            if found["success"]:
                break
        else:
            raise RuntimeError(f"PYPOWER found no dispatch for {self.name}")
        gen, bus = self.case["gen"].copy(), found["bus"]
        gen[:, PG], gen[:, VG] = found["gen"][:, PG], bus[gen[:, GEN_BUS].astype(int), VM]
        return gen, bus[:, VM] * np.exp(1j * np.radians(bus[:, VA]))

    def _kept(self, part, make):
        if not self._cache:
            return make()
        if not (path := self._cache.with_suffix(f".{part}")).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(pickle.dumps(make()))
        return pickle.loads(path.read_bytes())


class NewtonOutages:
    """Newton's flows after each single outage that splits nothing, at the base point.

    The emergency ratings follow the rule of `Workload.secured`, from these flows.
    """

    def __init__(self, workload):
        case, self._base_mva = workload.case, workload.base.entering_mva
        with warnings.catch_warnings(action="ignore"):
            shift_factors = makePTDF(case["baseMVA"], case["bus"], case["branch"], 0)
            factors = np.asarray(makeLODF(case["branch"], shift_factors))
        rating_mva, worst_mva, felt = workload.rating_mva, workload.base.size_mva, []
        self.solved, self.failed = [], []
        for lost in np.flatnonzero(case["branch"][:, BR_STATUS]).tolist():
            if not (newton := Newton(case, [lost])).live.all():
                continue
            flows = newton.solve(workload.given_mw(0, 0), workload.base.voltage)
            (self.solved if flows else self.failed).append(lost)
            if flows:
                worst_mva = np.maximum(worst_mva, flows.size_mva)
                moved_mva = np.abs(flows.entering_mva - self._base_mva).max(axis=0)
                moved_mva += np.abs(factors[:, lost]) * rating_mva[lost]
                rows = np.flatnonzero(moved_mva > _FELT_SHARE * rating_mva)
                felt.append(
                    (0 * rows + lost, rows, factors[rows, lost], flows.entering_mva[:, rows])
                )
        self.emergency_mva = np.maximum(1.25 * rating_mva, 1.15 * worst_mva)
        self._lost, self._rows, self._factors, self._after_mva = map(
            np.hstack, zip(*felt, strict=True)
        )

    def severest(self, flows, count):
        """The outages that seem to load a branch most, for these flows of the intact grid."""
        change_mva = flows.entering_mva - self._base_mva
        spilt_mw = self._factors * change_mva[0, self._lost].real * [[1], [-1]]
        size_mva = np.abs(self._after_mva + change_mva[:, self._rows] + spilt_mw).max(axis=0)
        peak = np.zeros(len(self.emergency_mva))
        np.maximum.at(peak, self._lost, size_mva / self.emergency_mva[self._rows])
        return [self.solved[at] for at in np.argsort(-peak[self.solved])[:count]]
