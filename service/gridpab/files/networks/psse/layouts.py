"""The order of a RAW file's sections and of the values in their records, by version."""

import re
from functools import cache

VERSIONS = range(29, 37)

# Each section with the versions that have it there, and how a comment names it.
_SECTIONS = (
    ("bus", 29, 36, "BUS"),
    ("load", 29, 36, "LOAD"),
    ("fixed shunt", 31, 36, "FIXED (BUS )?SHUNT"),
    ("voltage droop", 36, 36, "VOLTAGE DROOP.*"),
    ("generator", 29, 36, "GENERATOR"),
    ("rating set", 36, 36, "SWITCHING DEVICE RATING SET"),
    ("branch", 29, 36, "(NON-?TRANSFORMER )?BRANCH"),
    ("switching device", 34, 36, "SYSTEM SWITCHING DEVICE"),
    ("transformer", 29, 36, "TRANSFORMER( BRANCH)?"),
    ("area", 29, 36, "AREA( INTERCHANGE)?"),
    ("two-terminal DC", 29, 36, "TWO.TERMINAL DC.*"),
    ("VSC DC", 29, 36, "(VSC|VOLTAGE SOURCE CONVERTER).*"),
    ("switched shunt", 29, 30, "SWITCHED SHUNT"),
    ("impedance correction", 29, 36, ".*IMPEDANCE CORRECTION.*"),
    ("multi-terminal DC", 29, 36, "MULTI.TERMINAL DC.*"),
    ("multi-section line", 29, 36, "MULTI.SECTION LINE.*"),
    ("zone", 29, 36, "ZONE"),
    ("inter-area transfer", 29, 36, "INTER.?AREA TRANSFER"),
    ("owner", 29, 36, "OWNER"),
    ("FACTS device", 29, 36, "FACTS.*"),
    ("switched shunt", 31, 36, "SWITCHED SHUNT"),
    ("GNE device", 32, 36, "GNE.*"),
    ("induction machine", 32, 36, "INDUCTION MACHINE"),
    ("load type", 36, 36, "LOAD TYPE"),
    ("interface", 36, 36, "INTERFACE"),
    ("interface element", 36, 36, "INTERFACE ELEMENT"),
    ("substation", 34, 36, "SUBSTATION"),
)

_ABC = "RATE1 RATE2 RATE3"
_TWELVE = f"{_ABC}{' -' * 9}"
_OWNERS = "- " * 8
_LOAD = "I ID STAT - - PL QL IP IQ YP YQ"
_BRIDGES = "I NB ANMX ANMN RC XC EBAS TR TAP TMX"
_CONTROL = "- - - - - TAB"
# By the first version that has the layout. A dash is a value that is not read.
_COLUMNS = {
    "header": {29: "IC SBASE REV"},
    "bus": {
        29: "I NAME BASKV IDE GL BL AREA ZONE VM VA OWNER",
        31: "I NAME BASKV IDE AREA ZONE OWNER VM VA",
    },
    "load": {29: _LOAD, 34: f"{_LOAD} - - - DGENP DGENQ DGENF"},
    "fixed shunt": {29: "I ID STAT GL BL"},
    "generator": {
        29: f"I ID PG QG QT QB VS IREG - - - - - - STAT RMPCT PT PB {_OWNERS} WMOD",
        35: f"I ID PG QG QT QB VS IREG - - - - - - - STAT RMPCT PT PB - {_OWNERS} WMOD",
        36: f"I ID PG QG QT QB VS IREG - - - - - - - STAT RMPCT PT PB - {_OWNERS} WMOD - DROOPNAME",
    },
    "rating set": {29: f"RSETNAM - {_ABC}"},
    "branch": {
        29: f"I J CKT R X B {_ABC} GI BI GJ BJ STAT",
        34: f"I J CKT R X B NAME {_TWELVE} GI BI GJ BJ STAT",
        36: f"I J CKT R X B NAME {_TWELVE} GI BI GJ BJ STAT BP MET",
    },
    "switching device": {
        29: f"I J CKT X {_TWELVE} STAT - - - NAME",
        36: "I J CKT X RSETNAM STAT - - - NAME",
    },
    "transformer": {29: f"I J K CKT CW CZ CM MAG1 MAG2 - NAME STAT {_OWNERS} - ZCOD"},
    "impedances": {29: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR"},
    "winding": {
        29: f"WINDV NOMV ANG {_ABC} COD - {_CONTROL}",
        34: f"WINDV NOMV ANG {_TWELVE} COD - {_CONTROL}",
        35: f"WINDV NOMV ANG {_TWELVE} COD - - {_CONTROL}",
    },
    "two-terminal DC": {29: "NAME MDC RDC SETVL VSCHD - RCOMP"},
    "converter": {29: f"{_BRIDGES} - - - - - - XCAP", 35: f"{_BRIDGES} - - - - - - - XCAP"},
    "VSC DC": {29: "NAME MDC RDC"},
    "VSC converter": {29: "I TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS - - - - - VSREG"},
    "impedance correction": {29: "I"},
    "point": {29: "T RE", 34: "T RE IM"},
    "multi-terminal DC": {29: "NAME NCONV NDCBS NDCLN MDC VCONV - VCONVN"},
    "DC converter": {29: f"{_BRIDGES} - - SETVL - - CNVCOD"},
    "DC bus": {29: "IDC I - - - IDC2 RGRND"},
    "DC link": {29: "IDC JDC - RDC", 31: "IDC JDC - - RDC"},
    "FACTS device": {29: "NAME I J MODE PDES QDES VSET SHMX - - - - IMX - - - SET1 SET2 - FCREG"},
    "switched shunt": {
        29: "I - - - - RMIDNT BINIT",
        30: "I - - - - - RMIDNT BINIT",
        32: "I - - STAT - - - - RMIDNT BINIT",
        35: "I ID - - STAT - - - - - RMIDNT BINIT",
    },
    "induction machine": {
        29: "I ID STAT - - - - - - - MBASE - PCODE PSET",
        36: "I ID STAT - - - - - - - - MBASE - PCODE PSET",
    },
    "node": {29: "NI - I STAT"},
    "switch": {29: "NI NJ - - - STAT"},
}


def sections(version: int) -> list[str]:
    return [name for name, first, last, _ in _SECTIONS if first <= version <= last]


def section_called(label: str) -> str | None:
    return next((name for name, *_, words in _SECTIONS if re.fullmatch(words, label, re.I)), None)


@cache
def columns(kind: str, version: int) -> dict[str, int]:
    """Empty for a kind of record that is not read."""
    layouts = _COLUMNS.get(kind, {VERSIONS[0]: ""})
    names = layouts[max(since for since in layouts if since <= version)].split()
    return {name: at for at, name in enumerate(names) if name != "-"}
