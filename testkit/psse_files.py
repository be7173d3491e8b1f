"""One small PSS/E case, written in the layout of each RAW version and as RAWX.

The layouts are spelt out here on their own, so that they check those of the reader.
"""

import json

_ORDER_30 = "bus load generator branch transformer area two vsc switched table multi - - - - facts"
_ORDER_33 = (
    "bus load shunt generator branch transformer area two vsc table multi - - - - facts switched "
    "gne induction"
)
_ORDER_35 = f"- {_ORDER_33.replace('branch', 'branch device')} substation"
_ORDER_36 = _ORDER_35.replace("generator", "- generator ratings").replace("substation", "- - - -")

# By hand: the shifter's table halves its 0.1 per unit, so (12 + 18 + 17.453) / 0.25 MW.
RING_FLOWS_MW = {"L-1-2-1": -69.813, "L-2-3-1": -9.813, "T-1-3-1": 189.813}


def ring(version=33, **sections):
    """Three buses with a phase shifter. Each keyword adds lines to the section of that name."""
    is_old, is_wide = version <= 30, version >= 34
    more = ",0" * 9 * is_wide
    node, name, meter = ",0" * (version >= 35), "'LINE'," * is_wide, "2," * (not is_old)
    shunt = "0,0," * is_old
    place = "7,8,1.01,0.0,9" if is_old else "7,8,9,1.01,0.0"
    machine = f"99,-99,1.02,0{node},100,0,1,0,0,1,1,100,400,10{node},1,1.0"
    line = f"0.01,0.1,0.02,{name}150,160,170{more},0,0,0,0,1,{'0,' * (version == 36)}{meter}0.0,1,1"
    switched = {29: "0,1.1,0.9,0", 30: "0,1.1,0.9,0,100", 31: "0,1.1,0.9,0,100"}.get(
        version, "'1',0,0,1,1.1,0.9,0,0,100" if version >= 35 else "0,0,1,1.1,0.9,0,100"
    )
    records = {
        "bus": [f"{n},'N{n}',230,{4 - n},{shunt}{place}" for n in (1, 2, 3)],
        "load": ["3,'1 ',1,1,1,180,30,0,0,0,0,1"],
        "generator": [f"1,'1 ',120,0,{machine}", f"2,'1 ',60,0,{machine}"],
        "branch": [f"1,2,'1 ',{line}", f"2,-3,'1 ',{line}"],
        "transformer": [
            "1,3,0,'1 ',1,1,1,0,0,2,'SHIFTER',1,1,1.0",
            "0,0.1,100",
            f"1.0,0,-10,250,260,270{more},3,0{node},30,-30,1.1,0.9,33,4,0,0",
            "1.0,0",
        ],
        "table": ["4,-20,0.25,0,0,0.75,0,0,0,0" if is_wide else "4,-20,0.25,0,0.75"],
        "switched": [f"3,{switched},' ',25.0,1,25.0"],
    }
    order = (
        _ORDER_30 if is_old else _ORDER_36 if version == 36 else _ORDER_35 if is_wide else _ORDER_33
    )
    lines = [f"0,100.0,{version},0,1,50.0", "A ring", ""]
    for section in order.split():
        lines += [*records.get(section, []), *sections.pop(section, "").splitlines(), "0"]
    assert not sections, f"version {version} has no {', '.join(sections)}"
    return "\n".join([*lines, "Q\n"])


def ring_as_rawx(**tables):
    """Each keyword replaces a table, as its field names in one text and its rows."""
    windings = "windv1 ang1 wdg1rate1 wdg1rate3 cod1 tab1 windv2"
    tables = {
        "caseid": ("ic sbase rev", [0, 100.0, 35]),
        "bus": (
            "ibus name baskv ide area zone owner vm",
            [[n, f"N{n}", 230, 4 - n, 7, 8, 9, 1.01] for n in (1, 2, 3)],
        ),
        "load": ("ibus loadid pl ql stat", [[3, "1", 180, 30, None]]),
        "generator": (
            "ibus machid pg qt qb vs pt pb",
            [[bus, "1", p_mw, 99, -99, 1.02, 400, 10] for bus, p_mw in ((1, 120), (2, 60))],
        ),
        "acline": (
            "ibus jbus ckt rpu xpu bpu name rate1 rate3",
            [[bus, bus + 1, "1", 0.01, 0.1, 0.02, "LINE", 150, 170] for bus in (1, 2)],
        ),
        "transformer": (
            f"ibus jbus kbus ckt name x1_2 {windings}",
            [[1, 3, 0, "1", "SHIFTER", 0.1, 1.0, -10, 250, 270, 3, 4, 1.0]],
        ),
        "impcor": ("itable tap refact imfact", [[4, -20, 0.25, 0], [4, 0, 0.75, 0]]),
        "swshunt": ("ibus shntid binit", [[3, "1", 25.0]]),
    } | tables
    network = {
        name: {"fields": names.split(), "data": rows} for name, (names, rows) in tables.items()
    }
    return json.dumps({"network": network})
