"""Reads CGMES profiles through pandapower's converter, and makes good what it loses."""

import math
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict
from pandapower.converter.cim.cim_classes import CimParser

from gridpab.errors import Fault, InputError
from gridpab.files.networks.draft import counted, listed
from gridpab.files.networks.foreign import foreign_code
from gridpab.files.networks.pandapower_net import from_pandapower
from gridpab.messages.network import Network

_VERSION_3_NAMESPACE = b"http://iec.ch/TC57/CIM100#"
_NEEDED_PROFILES = {"eq": "equipment (EQ)", "ssh": "steady-state hypothesis (SSH)"}
_WITHOUT_POWER = {"BusbarSection", "Junction", "Ground", "GroundDisconnector", "PetersenCoil"}
_MOST_NESTED_ARCHIVES = 3
# The two ends of each branch, as the converter names its columns.
_ENDS: dict[str, dict[str, tuple[str, ...]]] = {
    "line": {"": ("from", "to")},
    "impedance": {"": ("from", "to")},
    "trafo": {"": ("hv", "lv")},
    "trafo3w": {"-hv": ("hv",), "-mv": ("mv",), "-lv": ("lv",)},
}

Profiles = Mapping[str, Mapping[str, pd.DataFrame]]


def from_cgmes(path: Path) -> Network:
    """`path` is a zip archive or a folder that holds all profiles of one model."""
    with foreign_code("is not a readable CGMES model"):
        parser, version = _parse(path)
        # Preparing the tables drops columns that hold limits.
        cim = {profile: dict(tables) for profile, tables in parser.cim.items()}
        _prepare(parser, version)
        net = from_cim_dict(parser, cim_version=version, sn_mva=100.0, ignore_errors=False)
        logs = net["report_container"].get_logs()
        if errors := [log.message for log in logs if log.level.name in ("ERROR", "EXCEPTION")]:
            hint = "the converter would leave equipment out (is the boundary set missing?)"
            raise InputError(Fault("", f"{hint}: {error[:300]}") for error in errors[:20])
        if len(unknown := net["bus"].loc[net["bus"]["vn_kv"].isna(), "name"]):
            reason = "have no base voltage; is the boundary set (EQ_BD, TP_BD) missing?"
            raise InputError.of("", f"the nodes {listed(unknown.tolist())} {reason}")
        _restore_negative_reactances(net, cim)
        _take_out_of_service(net, cim)
        notes = [f"Read as CGMES {version}; ids are those of pandapower's converter."]
        notes += _unconverted(net, cim)
        ratings_mw = _ratings_mw(net, cim)
        transformers = [f"trafo-{index}" for index in net["trafo"].index]
        transformers += [f"trafo3w-{index}-hv" for index in net["trafo3w"].index]
        if unlimited := [id for id in transformers if id not in ratings_mw]:
            notes.append(f"Rated transformers without limits at ratedS: {listed(unlimited)}.")
        return from_pandapower(net, path.stem, notes, ratings_mw)


def _parse(path: Path) -> tuple[Any, str]:
    files = sorted(each for each in path.rglob("*") if each.is_file()) if path.is_dir() else [path]
    documents = [xml for each in files for xml in _documents(each.name, each.read_bytes)]
    if not documents:
        raise InputError.of("", "holds no .xml files, so it is not a CGMES model")
    is_version_3 = any(_VERSION_3_NAMESPACE in document[:4096] for document in documents)
    version = "3.0" if is_version_3 else "2.4.15"
    parser = CimParser(cgmes_version=version)
    with tempfile.TemporaryDirectory() as folder:
        for number, document in enumerate(documents):
            copy = Path(folder, f"{number}.xml")
            copy.write_bytes(document)
            parser.parse_files([str(copy)])
    if missing := [name for key, name in _NEEDED_PROFILES.items() if key not in parser.file_names]:
        raise InputError.of(
            "",
            f"lacks the CGMES {' and '.join(missing)} profile; give a folder or a zip archive "
            "that holds EQ, SSH, TP and any boundary set",
        )
    return parser, version


def _prepare(parser: Any, version: str) -> None:
    parser.prepare_cim_net()
    if version == "3.0":
        # The converter reads a missing `inService` as false, and fails on lines without one.
        for table in (*parser.cim["eq"].values(), *parser.cim["ssh"].values()):
            if "inService" in table:
                table["inService"] = table["inService"].astype(object).fillna("true")
    parser.set_cim_data_types()
    if version == "3.0":
        parser.cim["eq"]["ACLineSegment"]["inService"] = True


def _documents(name: str, read: Callable[[], bytes], depth: int = 0) -> Iterator[bytes]:
    # macOS adds a "._" companion of each file to the archives it writes.
    if Path(name).name.startswith("."):
        return
    if name.lower().endswith(".xml"):
        yield read()
    elif name.lower().endswith(".zip") and depth < _MOST_NESTED_ARCHIVES:
        with zipfile.ZipFile(BytesIO(read())) as archive:
            for member in sorted(archive.namelist()):
                yield from _documents(member, zipfile.Path(archive, member).read_bytes, depth + 1)


def _restore_negative_reactances(net: Any, cim: Profiles) -> None:
    """The converter takes the magnitude, which turns a series capacitor into a reactor."""
    segments = cim["eq"]["ACLineSegment"]
    negative = segments.loc[segments["x"].astype(float) < 0, "rdfId"]
    rows = net["line"]["origin_id"].isin(negative)
    net["line"].loc[rows, "x_ohm_per_km"] = -net["line"].loc[rows, "x_ohm_per_km"].abs()


def _take_out_of_service(net: Any, cim: Profiles) -> None:
    """Version 3 may state this for any equipment at all, which the converter overlooks."""
    states = _column(cim, "ACLineSegment", "inService") | _column(cim, "Equipment", "inService")
    out = [id for id, state in states.items() if str(state).lower() == "false"]
    for table in net.values():
        if isinstance(table, pd.DataFrame) and {"origin_id", "in_service"} <= set(table):
            table.loc[table["origin_id"].isin(out), "in_service"] = False


def _unconverted(net: Any, cim: Profiles) -> list[str]:
    converted = {
        id
        for table in net.values()
        if isinstance(table, pd.DataFrame) and "origin_id" in table
        for id in table["origin_id"]
    }
    left_out = set(cim["eq"]["Terminal"]["ConductingEquipment"]) - converted
    counts = {
        kind: int(table["rdfId"].isin(left_out).sum())
        for kind, table in cim["eq"].items()
        if "rdfId" in table and kind not in _WITHOUT_POWER
    }
    if not net["dcline"].empty:
        counts |= {"CsConverter": 0, "VsConverter": 0}
    found = [counted(count, kind) for kind, count in counts.items() if count]
    return [f"The converter left out {', '.join(found)}."] if found else []


def _ratings_mw(net: Any, cim: Profiles) -> dict[str, float]:
    """The lower of the two ends' limits. The converter reads one end, and currents alone."""
    limits = _terminal_limits(cim)
    ratings = {}
    for table, branches in _ENDS.items():
        for index, row in zip(net[table].index, net[table].to_dict("records"), strict=True):
            for suffix, ends in branches.items():
                found_mw = [
                    value * math.sqrt(3) * net["bus"].at[row[f"{end}_bus"], "vn_kv"] / 1000
                    if in_amperes
                    else value
                    for end in ends
                    for value, in_amperes in limits.get(row.get(f"terminal_{end}"), [])
                ]
                if found_mw:
                    ratings[f"{table}-{index}{suffix}"] = min(found_mw)
    return ratings


def _terminal_limits(cim: Profiles) -> dict[str, list[tuple[float, bool]]]:
    """Each terminal's permanent limits, or all of its limits where none is marked permanent."""
    terminal = _column(cim, "OperationalLimitSet", "Terminal")
    kinds = _column(cim, "OperationalLimitType", "limitType")
    kinds |= _column(cim, "OperationalLimitType", "kind")
    permanent: dict[str, list[tuple[float, bool]]] = {}
    others: dict[str, list[tuple[float, bool]]] = {}
    for table in ("CurrentLimit", "ApparentPowerLimit", "ActivePowerLimit"):
        sets = _column(cim, table, "OperationalLimitSet")
        types = _column(cim, table, "OperationalLimitType")
        values = _column(cim, table, "normalValue") | _column(cim, table, "value")
        for limit, value in values.items():
            if float(value) > 0 and sets.get(limit) in terminal:
                found = permanent if kinds.get(types.get(limit, "")) == "patl" else others
                entry = float(value), table == "CurrentLimit"
                found.setdefault(terminal[sets[limit]], []).append(entry)
    return others | permanent


def _column(cim: Profiles, table: str, column: str) -> dict[str, Any]:
    """Values by id. Those of the steady-state hypothesis replace those of the equipment."""
    values: dict[str, Any] = {}
    for profile in ("eq", "op", "ssh"):
        frame = cim.get(profile, {}).get(table)
        if frame is not None and column in frame:
            given = frame[frame[column].notna()]
            values |= dict(zip(given["rdfId"], given[column], strict=True))
    return values
