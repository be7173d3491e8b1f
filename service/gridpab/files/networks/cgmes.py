"""Reads CGMES profiles through pandapower's converter, and makes good what it loses."""

import tempfile
import zipfile
from collections.abc import Callable, Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict
from pandapower.converter.cim.cim_classes import CimParser
from pandapower.create import create_switch

from gridpab.errors import Fault, InputError
from gridpab.files.networks.cgmes_impedances import BASE_MVA, impedances
from gridpab.files.networks.cgmes_limits import ratings
from gridpab.files.networks.cgmes_profiles import Profiles, converted_branches, is_false, records
from gridpab.files.networks.foreign import foreign_code
from gridpab.files.networks.pandapower_net import from_pandapower
from gridpab.messages.network import Network
from gridpab.phrases import counted, listed

_VERSION_3_NAMESPACE = b"http://iec.ch/TC57/CIM100#"
_NEEDED_PROFILES = {"eq": "equipment (EQ)", "ssh": "steady-state hypothesis (SSH)"}
_WITHOUT_POWER = {"BusbarSection", "Junction", "Ground", "GroundDisconnector", "PetersenCoil"}
_MOST_NESTED_ARCHIVES = 3


def from_cgmes(path: Path) -> Network:
    """`path` is a zip archive or a folder that holds all profiles of one model."""
    with foreign_code("is not a readable CGMES model"):
        parser, version = _parse(path)
        # Preparing the tables drops columns that hold limits and tap data.
        cim = {profile: dict(tables) for profile, tables in parser.cim.items()}
        _prepare(parser, version)
        net = from_cim_dict(parser, cim_version=version, sn_mva=BASE_MVA, ignore_errors=False)
        logs = net["report_container"].get_logs()
        if errors := [log.message for log in logs if log.level.name in ("ERROR", "EXCEPTION")]:
            hint = "the converter would leave equipment out (is the boundary set missing?)"
            raise InputError(Fault("", f"{hint}: {error[:300]}") for error in errors[:20])
        if len(unknown := net["bus"].loc[net["bus"]["vn_kv"].isna(), "name"]):
            reason = "have no base voltage; is the boundary set (EQ_BD, TP_BD) missing?"
            raise InputError.of("", f"the nodes {listed(unknown.tolist())} {reason}")
        _open_single_windings(net, cim)
        _take_out_of_service(net, cim)
        notes = [f"Read as CGMES {version}; ids are those of pandapower's converter."]
        notes += _unconverted(net, cim)
        stated = _branch_fields(net, cim, notes)
        return from_pandapower(net, path.stem, notes, stated)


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


def _branch_fields(net: Any, cim: Profiles, notes: list[str]) -> dict[str, dict[str, float]]:
    branches = list(converted_branches(net))
    models, limits = impedances(branches, cim, notes), ratings(branches, cim, notes)
    transformers = [each.id for each in branches if each.table.startswith("trafo")]
    if unlimited := [id for id in transformers if id not in limits]:
        notes.append(f"Rated transformers without limits at ratedS: {listed(unlimited)}.")
    return {each.id: models.get(each.id, {}) | limits.get(each.id, {}) for each in branches}


def _open_single_windings(net: Any, cim: Profiles) -> None:
    """With one of three terminals open the converter takes out the other two as well."""
    terminals = records(cim, "Terminal")
    for index, row in net["trafo3w"].to_dict("index").items():
        open_buses = [
            row[f"{side}_bus"]
            for side in ("hv", "mv", "lv")
            if is_false(terminals[row[f"terminal_{side}"]].get("connected"))
        ]
        if len(open_buses) == 1:
            net["trafo3w"].loc[index, "in_service"] = True
            create_switch(net, open_buses[0], index, "t3", closed=False)


def _take_out_of_service(net: Any, cim: Profiles) -> None:
    """Version 3 may state this for any equipment at all, which the converter overlooks."""
    out = [
        id
        for kind in ("ACLineSegment", "PowerTransformer", "Equipment")
        for id, record in records(cim, kind).items()
        if is_false(record.get("inService"))
    ]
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
