"""Tells a network file's format by what it holds and then by its name, also if it is not read."""

import json
import re
from pathlib import PurePath

from gridpab.errors import InputError
from gridpab.files.source import Member

FORMATS = (
    "MATPOWER (.m, .mat), pandapower (.json, .xlsx), CGMES (.zip, or a folder of .xml files), "
    "PSS/E (.raw, .rawx), XIIDM, UCTE (.uct) or a gridpab network message (.json)"
)
_START_BYTES = 8192

# In this order, by the start of the file.
_BY_CONTENT = {
    "pickle": r"\x80[\x02-\x05]|\(dp\d|ccopy_?reg\n",
    "MAT": "MATLAB",
    "Excel": r"PK\x03\x04",
    "BIIDM": "Binary IIDM",
    "CGMES": r"(?s)\s*+(<.*)?<rdf:RDF",
    "XIIDM": r"(?s)\s*+<.*/schema/iidm/",
    "UCTE": r"\s*##[CN]\b",
    "JIIDM": r'(?s)\s*\{\s*"version"\s*:\s*"1\.\d+".*"caseDate"',
    "RAWX": r'(?s)\s*\{.*"caseid"',
    "JSON": r"\s*\{",
    "RAW": r"(@!.*\s+)?[ \t]*0[ \t,]+[\d.]+[ \t]*(,\s*[23]\d\b|/ *PSS)",
    "PSS/E saved case": "FuP_pHyS",
    "PowerFactory export": r"(?s)(.*\n)?\$\$General;",
    "PowerWorld auxiliary file": r"(?si)(.*\n)?[ \t]*+(DATA *(\w+ *)?\( *Bus *,|Bus *\( *Number)",
    "PSLF file": r"(?s)title *\r?\n.*\n(comments|solution parameters)",
    "IEEE common data format file": r"[^\n]*\n\s*BUS DATA FOLLOWS",
    "SQLite database": "SQLite format 3",
    "PyPSA or other HDF5 or NetCDF file": r"\x89HDF|CDF[\x01\x02]",
    "7z, RAR, tar or Zstandard archive": r"7z\xbc\xaf|Rar!|\(\xb5/\xfd|(?s:.{257})ustar",
}
_BY_ENDING = {
    "pickle": ".p .pkl .pickle",
    "MAT": ".mat",
    "Excel": ".xlsx",
    "BIIDM": ".biidm",
    "XIIDM": ".xiidm .iidm",
    "JIIDM": ".jiidm",
    "UCTE": ".uct .ucte",
    "RAWX": ".rawx",
    "JSON": ".json",
    "RAW": ".raw",
    "M": ".m",
    # The CGMES reader says best what is wrong with these.
    "XML": ".xml .rdf",
    "damaged zip archive": ".zip",
    "PSS/E or PSLF saved case": ".sav",
    "PSS/E file of dynamics, sequence data or a diagram": ".dyr .seq .sld .snp .idv",
    "list of contingencies, monitored elements or subsystems": ".con .mon .sub",
    "PowerWorld case": ".pwb .pwd",
    "PowerWorld auxiliary file": ".aux",
    "PSLF file": ".epc .dyd",
    "PowerFactory export": ".dgs .pfd .dz .dzs",
    "IEEE common data format file": ".cdf",
    "OpenDSS script": ".dss",
    "GridLAB-D model": ".glm",
    "ANAREDE file": ".pwf",
    "SINCAL project": ".sin",
    "NEPLAN project": ".nepprj .nep360",
    "CYME study": ".sxst",
    "GridCal or VeraGrid file": ".gridcal .veragrid",
}
READ = {"MAT", "Excel", "BIIDM", "XIIDM", "CGMES", "UCTE", "JIIDM", "JSON", "RAW", "RAWX", "M"}
_ADVICE = {
    "damaged zip archive": "so not a readable CGMES model or other network",
    "pickle": "and loading one can run any code, so it is refused; "
    "where you trust it, load it yourself and save it with pandapower.to_json",
    "7z, RAR, tar or Zstandard archive": "which is not read; unpack it, or use zip or gzip",
    "SQLite database": "which is not read; save a pandapower net with pandapower.to_json",
    "PSS/E file of dynamics, sequence data or a diagram": "not a network; give the RAW file",
    "list of contingencies, monitored elements or subsystems": "not a network",
}
_JSON_KEYS = {
    "a base point": {"units"},
    "PowerModels JSON": {"bus", "per_unit"},
    "Egret JSON": {"elements", "system"},
    "power-grid-model JSON": {"is_batch", "data"},
    "a Grid Optimization Competition problem": {"network", "time_series_input"},
}


def format_of(member: Member) -> str | None:
    """One of READ, or the name of another format."""
    start = member.content[:_START_BYTES]
    encoding = json.detect_encoding(start)
    starts = start.decode("latin-1"), start.decode(encoding, errors="replace").lstrip("\ufeff")
    ending = PurePath(member.name).suffix.lower()
    by_ending = next((name for name, each in _BY_ENDING.items() if ending in each.split()), None)
    for name, pattern in _BY_CONTENT.items():
        # A script may quote other formats, and start a comment with ##.
        if (by_ending != "M" or name in ("pickle", "MAT", "JSON", "RAW")) and any(
            re.match(pattern, each) for each in starts
        ):
            # Binary IIDM is packed with Zstandard, and an old pickle starts like any text.
            return by_ending if by_ending in ("pickle", "BIIDM") else name
    if by_ending is None and re.search(rb"\.\0*b\0*u\0*s[\s\0]*+=", member.content):
        return "M"
    return by_ending


def not_read(name: str | None) -> InputError:
    if name is None:
        return InputError.of("", f"is not in a known network format; these are {FORMATS}")
    advice = _ADVICE.get(name, f"which is not read; export it as one of {FORMATS}")
    return InputError.of("", f"is {'an' if name[0] in 'AEIO' else 'a'} {name}, {advice}")


def foreign_json(keys: set[str]) -> str | None:
    return next((name for name, needed in _JSON_KEYS.items() if needed <= keys), None)
