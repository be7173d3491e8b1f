"""Loads the tables of a pandapower JSON or Excel file, and brings old formats up to date.

pandapower's own loaders import whatever modules a file names, and fail where a controller's
module is not installed. Here objects in a file stay plain data.
"""

import contextlib
import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.convert_format import convert_format
from scipy.interpolate import interp1d

from gridpab.errors import InputError
from gridpab.files.networks.foreign import foreign_code
from gridpab.files.networks.pandapower_net import from_pandapower
from gridpab.files.networks.pandapower_transformers import empty_net
from gridpab.files.networks.pandapower_version_1 import as_version_2, is_version_1
from gridpab.messages.network import Network
from gridpab.phrases import listed

_SETTINGS = ("name", "f_hz", "sn_mva", "sn_kva", "version", "format_version")
_VOLTAGE_COLUMNS = [
    f"{part}{side}_percent" for part in ("vk", "vkr") for side in ("", "_hv", "_mv", "_lv")
]


def from_json(document: Mapping[str, Any], name: str) -> Network:
    with foreign_code("is not a readable pandapower net"):
        fields = {key: _plain(value) for key, value in _plain(document).items()}
        if isinstance(fields.get("bus"), dict):
            fields = _by_columns(fields)
    return _read(fields, name)


def _by_columns(fields: dict[str, Any]) -> dict[str, Any]:
    """Up to version 1.5 a table was a plain object of columns, and settings might be one too."""
    found = dict(fields.get("parameters", {}).get("parameter", {}))
    for key, value in fields.items():
        if not isinstance(value, dict):
            found[key] = value
        elif "bus" in value or "in_service" in value or key.endswith("_cost"):
            found[key] = _plain({"_class": "DataFrame", "orient": "columns", "_object": value})
            found[key] = found[key].sort_index()
    return found


def from_excel(content: bytes, name: str) -> Network:
    with foreign_code("is not a readable Excel workbook"):
        sheets = pd.read_excel(
            io.BytesIO(content), sheet_name=None, index_col=0, keep_default_na=False, na_values=[""]
        )
    tables = {_heading(sheet): table.rename(columns=_heading) for sheet, table in sheets.items()}
    if "bus" not in tables or "parameters" not in tables:
        raise InputError.of(
            "",
            "is not a workbook written by pandapower.to_excel, which has the sheets 'bus' and "
            f"'parameters'; it has {listed([repr(sheet) for sheet in sheets])}",
        )
    with foreign_code("is not a readable pandapower workbook"):
        settings = tables.pop("parameters")
        fields: dict[str, Any] = dict(
            settings["parameter"] if "parameter" in settings else settings.iloc[0]
        )
        for sheet, table in tables.items():
            fields[sheet] = table[table.index.notna() | table.notna().any(axis=1).to_numpy()]
        if "points" in fields.get("pwl_cost", ()):
            fields["pwl_cost"]["points"] = fields["pwl_cost"]["points"].map(_parsed)
    return _read(fields, name)


def _heading(text: object) -> str:
    """A retyped "In service" must not pass as a column that is absent."""
    return "_".join(str(text).lower().split())


def _parsed(value: object) -> Any:
    with contextlib.suppress(TypeError, ValueError):
        return json.loads(value)  # type: ignore[arg-type]
    return value


def _plain(value: Any) -> Any:
    """What pandapower wrapped as `{"_module": ..., "_class": ..., "_object": ...}`."""
    if not isinstance(value, dict) or "_object" not in value:
        return value
    inner = _parsed(value["_object"])
    if value.get("_class") != "DataFrame":
        return inner
    if value.get("orient", "split") == "split":
        frame = pd.DataFrame(inner["data"], index=inner["index"], columns=inner["columns"])
    else:
        frame = pd.DataFrame(inner)
    with contextlib.suppress(TypeError, ValueError):
        frame.index = frame.index.astype("int64")
    for column, dtype in (value.get("dtype") or {}).items():
        if column in frame and str(dtype).startswith("float"):
            with contextlib.suppress(TypeError, ValueError):
                frame[column] = frame[column].astype(float)
    return frame


def _read(fields: Mapping[str, Any], name: str) -> Network:
    if not isinstance(fields.get("bus"), pd.DataFrame) or "version" not in fields:
        raise InputError.of("", "is not a pandapower net: it has no bus table or no version")
    notes: list[str] = []
    with foreign_code("pandapower cannot bring the net up to its format"):
        if is_version_1(fields):
            fields = as_version_2(fields, notes)
        net = empty_net()
        no_controllers = net["controller"]
        net.update({key: fields[key] for key in _SETTINGS if key in fields})
        net["version"] = str(fields["version"])
        net["format_version"] = str(fields.get("format_version", net["version"]))
        for key, table in fields.items():
            is_drawing_or_object = key.endswith("geodata") or key in ("characteristic", "group")
            if isinstance(table, pd.DataFrame) and not is_drawing_or_object and len(table):
                net[key] = table.drop(columns=["geo", "object"], errors="ignore")
        controllers, net["controller"] = net["controller"], no_controllers
        convert_format(net)
        net["controller"] = controllers
        for table in ("trafo", "trafo3w"):
            if table in fields:
                _keep_phase_shifters(net[table], fields[table], table, notes)
                _apply_characteristics(net[table], fields, table, notes)
    with foreign_code("is not a readable pandapower net"):
        return from_pandapower(net, name, notes)


def _is_set(frame: pd.DataFrame, column: str) -> pd.Index:
    return frame.index[frame[column].isin([True])] if column in frame else frame.index[:0]


def _keep_phase_shifters(
    new: pd.DataFrame, old: pd.DataFrame, table: str, notes: list[str]
) -> None:
    """pandapower 3 drops version 2's mark of a phase shifter, and guesses from the step's unit."""
    for tap in ("tap", "tap2"):
        kind, mark = f"{tap}_changer_type", f"{tap}_phase_shifter"
        if kind in old or kind not in new or mark not in old:
            continue
        is_shifter = old[mark].isin([True])
        lost = is_shifter & new[kind].isin(["Ratio", "Symmetrical"])
        invented = ~is_shifter & new[kind].isin(["Ideal"])
        new.loc[lost, kind], new.loc[invented, kind] = "Ideal", None
        if ids := [f"{table}-{row}" for row in new.index[lost | invented]]:
            notes.append(f"Followed {mark}, which pandapower 3 would overrule: {listed(ids)}.")


def _apply_characteristics(
    new: pd.DataFrame, fields: Mapping[str, Any], table: str, notes: list[str]
) -> None:
    """Version 2 gave the impedance by tap position as curve objects, which version 3 ignores."""
    old = fields[table]
    rows = _is_set(old, "tap_dependent_impedance").difference(_is_set(old, "tap_dependency_table"))
    for column in _VOLTAGE_COLUMNS:
        if f"{column}_characteristic" not in old:
            continue
        new[column] = new[column].astype(float)
        for row, index in old.loc[rows, f"{column}_characteristic"].dropna().items():
            wrapped = _parsed(fields["characteristic"].at[int(index), "object"])
            new.at[row, column] = _curve_at(wrapped, float(old.at[row, "tap_pos"]))
    if len(rows):
        ids = listed([f"{table}-{row}" for row in rows])
        notes.append(f"Applied version 2 impedance curves that pandapower 3 ignores: {ids}.")


def _curve_at(wrapped: Mapping[str, Any], tap_position: float) -> float:
    curve = _plain(wrapped)
    x, y = ([float(_plain(each)) for each in _plain(curve[key])] for key in ("x_vals", "y_vals"))
    if wrapped["_class"] == "Characteristic" or tap_position in x:
        return float(np.interp(tap_position, x, y))
    if wrapped["_class"] != "SplineCharacteristic" or curve.get("interpolator_kind") == "Pchip":
        raise ValueError(f"an impedance curve has no point at tap position {tap_position:g}")
    kind = (curve.get("kwargs") or curve).get("kind", "quadratic")
    return float(interp1d(x, y, kind=kind, fill_value="extrapolate")(tap_position))
