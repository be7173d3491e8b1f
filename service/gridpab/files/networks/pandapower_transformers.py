"""Has pandapower work out the pi circuit of each transformer winding.

Its conversion drops and reorders whatever is switched off, so it is given a scratch net of the
transformers alone, all in service.
"""

import copy
import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from typing import Any

import pandapower
import pandas as pd
from pandapower.converter.pypower import to_ppc
from pandapower.pypower.idx_brch import BR_B, BR_R, BR_X, SHIFT, TAP

from gridpab.files.networks.draft import Draft
from gridpab.files.networks.foreign import foreign_code
from gridpab.files.networks.pandapower_rows import Element, elements
from gridpab.files.networks.pi_circuit import PiCircuit

_SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_REQUIRED = {
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent"),
    "trafo3w": tuple(
        column.format(side)
        for column in ("sn_{}_mva", "vn_{}_kv", "vk_{}_percent", "vkr_{}_percent")
        for side in _SIDES["trafo3w"]
    ),
}
_TAP_CHANGERS = ("Ratio", "Symmetrical", "Ideal")
_ZERO_IF_MISSING = ("pfe_kw", "i0_percent", "shift_degree", "shift_mv_degree", "shift_lv_degree")


def empty_net() -> Any:
    """Copying one is ten times as quick as creating one."""
    return copy.deepcopy(_template())


@cache
def _template() -> Any:
    return pandapower.create_empty_network(add_stdtypes=False)


def windings(net: Mapping[str, Any], draft: Draft) -> Mapping[str, PiCircuit]:
    """By branch id; an impedance of NaN for a transformer that has no model."""
    models: dict[str, PiCircuit] = defaultdict(lambda: PiCircuit(complex(math.nan, math.nan)))
    if net["trafo"].empty and net["trafo3w"].empty:
        return models
    base_kv = {bus.index: bus.number("vn_kv", 0.0) for bus in elements(net, "bus", draft)}
    usable = {
        table: [each for each in elements(net, table, draft) if _is_usable(each, net, base_kv)]
        for table in _SIDES
    }
    ids = [each.id for each in usable["trafo"]]
    ids += [f"{each.id}-{side}" for side in _SIDES["trafo3w"] for each in usable["trafo3w"]]
    if ids:
        with foreign_code("pandapower cannot model the transformers"):
            case = to_ppc(
                _scratch_net(net, usable, base_kv),
                calculate_voltage_angles=True,
                check_connectivity=False,
                init="flat",
                mode="pf",
            )
        # These columns are there only if they hold anything but 0.
        more = [case.get(f"branch_{name}", [0] * len(ids)) for name in ("g", "g_asym", "b_asym")]
        for id, row, *shunts in zip(ids, case["branch"].real.tolist(), *more, strict=True):
            conductance, *further = (float(each.real) for each in shunts)
            start = complex(conductance, row[BR_B])
            models[id] = PiCircuit(
                complex(row[BR_R], row[BR_X]),
                row[TAP],
                start / 2,
                (start + complex(*further)) / 2,
                row[SHIFT],
            )
    return models


def _is_usable(trafo: Element, net: Mapping[str, Any], base_kv: Mapping[int, float]) -> bool:
    values = {column: trafo.number(column) for column in _REQUIRED[trafo.table]}
    buses = [trafo.bus(f"{side}_bus") for side in _SIDES[trafo.table]]
    if any(bus not in base_kv for bus in buses) or not math.isfinite(sum(values.values())):
        return False
    reasons = [f"bus {bus} has no vn_kv above 0" for bus in buses if not base_kv[bus] > 0]
    for column, value in values.items():
        if column.startswith(("sn", "vn")) and value <= 0:
            reasons.append(f"{column} must be above 0")
        elif column.startswith("vkr") and abs(value) > abs(values[column.replace("vkr", "vk")]):
            reasons.append(f"{column} exceeds the whole short-circuit voltage")
    if trafo.flag("tap_dependency_table", False):
        if _tap_row(trafo, net).empty:
            reasons.append("trafo_characteristic_table has no row for its tap position")
    elif trafo.in_service:
        _note_idle_tap(trafo)
    if trafo.in_service:
        for reason in reasons:
            trafo.draft.refuse(trafo.id, reason)
    return not reasons


def _note_idle_tap(trafo: Element) -> None:
    steps = trafo.number("tap_pos", math.nan) - trafo.number("tap_neutral", math.nan)
    has_step = trafo.number("tap_step_percent", 0.0) or trafo.number("tap_step_degree", 0.0)
    if not (has_step and abs(steps) > 0):
        return
    # pandapower 3.5 may store a missing type as the text "nan".
    is_typed = trafo.text("tap_changer_type") in _TAP_CHANGERS
    if not is_typed or trafo.text("tap_side") not in _SIDES[trafo.table]:
        reason = "have no tap_changer_type or tap_side that it knows"
    elif trafo.flag("tap_at_star_point", False) and not trafo.text("tap_step_degree"):
        reason = "lie at a star point and have no tap_step_degree"
    else:
        return
    trafo.draft.note_on(trafo.id, f"Like pandapower, ignored taps off neutral that {reason}")


def _tap_row(trafo: Element, net: Mapping[str, Any]) -> pd.DataFrame:
    table = net.get("trafo_characteristic_table")
    if not isinstance(table, pd.DataFrame) or table.empty:
        return pd.DataFrame()
    own = table["id_characteristic"] == trafo.number("id_characteristic_table", math.nan)
    rows: pd.DataFrame = table[own & (table["step"] == trafo.number("tap_pos", math.nan))]
    return rows.tail(1)


def _scratch_net(
    net: Mapping[str, Any], usable: Mapping[str, list[Element]], base_kv: Mapping[int, float]
) -> Any:
    scratch = empty_net()
    scratch["sn_mva"] = float(net["sn_mva"])
    # Renumbered, because pandapower allocates arrays as long as the highest index.
    position = {bus: row for row, bus in enumerate(base_kv)}
    pandapower.create_buses(scratch, len(base_kv), [kv or 1.0 for kv in base_kv.values()])
    pandapower.create_ext_grid(scratch, 0)
    tap_rows: list[pd.DataFrame] = []
    for table, trafos in usable.items():
        if not trafos:
            continue
        kept = net[table].index.astype("int64").isin([each.index for each in trafos])
        frame = net[table][kept].reset_index(drop=True).assign(in_service=True, df=1.0)
        for column in (*_REQUIRED[table], *_ZERO_IF_MISSING):
            frame[column] = [each.number(column, 0.0) for each in trafos]
        for side in _SIDES[table]:
            frame[f"{side}_bus"] = [position[each.bus(f"{side}_bus")] for each in trafos]
        for column in ("tap_dependency_table", "tap_at_star_point"):
            frame[column] = [each.flag(column, False) for each in trafos]
        frame["parallel"] = [each.number("parallel", 1) for each in trafos]
        if table == "trafo":
            for column in ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"):
                frame[column] = [each.number(column, 0.5) for each in trafos]
            # The T model of the magnetising branch divides by the series impedance.
            frame.loc[frame["vk_percent"] == 0, ["pfe_kw", "i0_percent"]] = 0.0
        # Transformers that share a characteristic would all get the tap position of the last.
        frame["id_characteristic_table"] = pd.array([None] * len(frame), dtype="Int64")
        for row in frame.index[frame["tap_dependency_table"]]:
            frame.loc[row, "id_characteristic_table"] = len(tap_rows)
            tap_rows.append(_tap_row(trafos[row], net).assign(id_characteristic=len(tap_rows)))
        scratch[table] = frame
    if tap_rows:
        scratch["trafo_characteristic_table"] = pd.concat(tap_rows, ignore_index=True)
    return scratch
