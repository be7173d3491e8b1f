"""Loads a file with pypowsybl, and checks what it made of a UCTE file's power."""

import re
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

from gridpab.errors import InputError
from gridpab.files.networks.draft import Draft
from gridpab.files.networks.foreign import foreign_code
from gridpab.files.networks.iidm.branches import IidmBranches
from gridpab.files.networks.iidm.feeds import IidmFeeds
from gridpab.files.networks.iidm.tables import IidmTables
from gridpab.messages.network import Network

_BASE_MVA = 100.0
# In a node's line of UCTE-DEF. Both powers count what is drawn.
_NODE_CODE, _LOAD_MW, _GENERATION_MW = slice(0, 8), slice(33, 40), slice(49, 56)
_SECOND_NODE_CODE = slice(9, 17)
_ROUNDING_MW = 1e-3


def from_pypowsybl(content: bytes, kind: str, name: str) -> Network:
    """`kind` is XIIDM, JIIDM, BIIDM or, in UTF-8, UCTE."""
    with foreign_code(f"is not a readable {kind} file"):
        stated_mw = _node_powers_mw(content.decode()) if kind == "UCTE" else {}
        draft = Draft(name, _BASE_MVA)
        tables = IidmTables(_load(content, kind), draft)
        IidmBranches(tables).read()
        feeds = IidmFeeds(tables)
        feeds.read()
        if stated_mw:
            _check_nodes(stated_mw, tables, feeds)
        return draft.finish()


def _load(content: bytes, kind: str) -> Any:
    try:
        import pypowsybl
    except ImportError:
        reason = f"reading {kind} files needs the 'powsybl' extra: pip install pypowsybl"
        raise InputError.of("", reason) from None
    with tempfile.TemporaryDirectory() as folder:
        # It picks its reader by the ending.
        path = Path(folder, "case.uct" if kind == "UCTE" else f"case.{kind.lower()}")
        path.write_bytes(content)
        return pypowsybl.network.load(path)


def _node_powers_mw(text: str) -> dict[str, float]:
    """What each node of a UCTE file injects. pypowsybl would not name the line of a fault."""
    stated_mw: dict[str, float] = {}
    block = ""
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        if line.startswith("##"):
            block = line[2:3]
        elif block == "N" and line.strip():
            raise InputError.of(f"line {number}", "a node must follow its country, such as ##ZFR")
        elif block == "Z" and line.strip():
            try:
                powers_mw = [float(line[at].strip() or 0) for at in (_LOAD_MW, _GENERATION_MW)]
            except ValueError:
                reason = "a node's load and generation must be numbers, in columns 34-40 and 50-56"
                raise InputError.of(f"line {number}", reason) from None
            if line[_NODE_CODE] in stated_mw:
                raise InputError.of(f"line {number}", f"node {line[_NODE_CODE]!r} is used twice")
            stated_mw[line[_NODE_CODE]] = -sum(powers_mw)
        elif block in ("L", "T", "R") and line.strip():
            for code in (line[_NODE_CODE], line[_SECOND_NODE_CODE]):
                if code not in stated_mw:
                    raise InputError.of(f"line {number}", f"node {code!r} is not among the nodes")
    return stated_mw


def _check_nodes(stated_mw: dict[str, float], tables: IidmTables, feeds: IidmFeeds) -> None:
    """pypowsybl drops the power of some nodes, such as an X-node between two closed lines."""
    kept_mw = defaultdict(float, feeds.boundary_mw)
    for table, column, sign in (("generators", "target_p", 1), ("loads", "p0", -1)):
        for row in tables.rows(table).values():
            kept_mw[row["bus_breaker_bus_id"]] += sign * row[column]
    for code, p_mw in stated_mw.items():
        if abs(lost_mw := p_mw - kept_mw[code]) > _ROUNDING_MW:
            tables.draft.leave_out(f"node {code.strip()}", lost_mw, "pypowsybl drops the power")
