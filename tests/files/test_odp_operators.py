"""Made-up values in the layouts of operators' downloads, read with the flags in the manual.

Each holds two periods from 13:00 UTC on 14 July 2026, with errors of (5, -8) and (-1, 2).
"""

import argparse
import re
import shlex
from pathlib import Path

import pytest

from gridpab import read_odps
from gridpab.cli.table_flags import add_table_flags, table_options
from testkit.archives import zipped
from testkit.grids import changed
from testkit.tables import BASE_POINT, utc_times

MANUAL = Path(__file__).parents[2] / "docs" / "tables.md"


def rows(header, form, *times):
    """A row for each time; the plants' forecast is 60."""
    return "\n".join([header, form.format(times[0], 65, 52), form.format(times[1], 59, 62), ""])


def aemo(header, form):
    body = rows(f"I,DISPATCH,{header}", form, "2026/07/14 23:05:00", "2026/07/14 23:10:00")
    other = "I,DISPATCH,CASE,1,SETTLEMENTDATE,RUNNO\nD,DISPATCH,CASE,1,2026/07/14 23:05:00,1"
    return zipped({"R.CSV": f'C,NEMP.WORLD,DEMO\n{other}\n{body}C,"END OF REPORT",9\n'})


HOURS = ("14.07.2026 15:00 - 14.07.2026 16:00", "14.07.2026 16:00 - 14.07.2026 17:00")
DOWNLOADS = {
    "Actual Generation per Production Type": (
        ("Solar", "Wind Onshore"),
        60,
        rows(
            "Area,MTU,Marine  - Actual Aggregated [MW],Solar  - Actual Aggregated [MW],"
            "Wind Onshore  - Actual Aggregated [MW]",
            'BZN|X,{} (CET/CEST),n/e,"{}","{}"',
            *HOURS,
        ),
    ),
    "Total Load": (
        ("BZN|X",),
        60,
        rows(
            "Time (CET/CEST),Day-ahead Total Load Forecast [MW] - BZN|X,"
            "Actual Total Load [MW] - BZN|X",
            "{},60,{}",
            *HOURS,
        ),
    ),
    "`DISPATCH_UNIT_SCADA`": (
        ("AWF1", "BWF1"),
        5,
        aemo(
            "UNIT_SCADA,1,SETTLEMENTDATE,DUID,SCADAVALUE",
            'D,DISPATCH,UNIT_SCADA,1,"{0}",AWF1,{1}\nD,DISPATCH,UNIT_SCADA,1,"{0}",BWF1,{2}',
        ),
    ),
    "OASIS": (
        ("NP15 Wind", "SP15 Wind"),
        60,
        rows(
            "OPR_DT,OPR_HR,OPR_INTERVAL,INTERVALENDTIME_GMT,INTERVALSTARTTIME_GMT,TRADING_HUB,"
            "RENEWABLE_TYPE,RENEW_POS,MW",
            "{0},NP15,Wind,1,{1}\n{0},NP15,Solar,2,9\n{0},SP15,Wind,1,{2}",
            "2026-07-14,7,0,2026-07-14T14:00:00-00:00,2026-07-14T13:00:00-00:00",
            "2026-07-14,8,0,2026-07-14T15:00:00-00:00,2026-07-14T14:00:00-00:00",
        ),
    ),
    "Daily Renewables Watch": (
        ("WIND TOTAL", "SOLAR PV"),
        60,
        rows(
            "07/14/26\t\t\tBy hour\t\t\t\t\t\t\n\tHour\t\tSMALL HYDRO\tWIND TOTAL\tSOLAR PV\t\t",
            "\t{}\t\t9\t\t{}\t\t{}",
            7,
            8,
        )
        + "\t24\t\t9\t\tn/a\t\tn/a\n\n\tHour\t\tNUCLEAR\t\tHYDRO\n\t7\t\t1\t\t2\n",
    ),
    "Wind power production": (
        ("LZ_WEST", "LZ_NORTH"),
        60,
        rows(
            "DELIVERY_DATE,HOUR_ENDING,GEN_LZ_WEST,STWPF_LZ_WEST,WGRPP_LZ_WEST,GEN_LZ_NORTH,"
            "STWPF_LZ_NORTH,DSTFlag",
            "07/14/2026,{},{},60,1,{},60,N",
            "09",
            "10",
        ),
    ),
    "Generation by fuel type": (
        ("Wind", "Solar"),
        60,
        rows(
            "datetime_beginning_utc,datetime_beginning_ept,fuel_type,mw,share,is_renewable",
            "{0},Wind,{1},0.1,True\n{0},Gas,9,0.8,False\n{0},Solar,{2},0.1,True",
            "7/14/2026 1:00:00 PM,7/14/2026 9:00:00 AM",
            "7/14/2026 2:00:00 PM,7/14/2026 10:00:00 AM",
        ),
    ),
    "Real-time fuel mix": (
        ("Wind", "Hydro"),
        5,
        rows(
            "Time Stamp,Time Zone,Fuel Category,Gen MW",
            "07/14/2026 {0},EDT,Wind,{1}\n07/14/2026 {0},EDT,Hydro,{2}",
            "09:05:00",
            "09:10:00",
        ),
    ),
    "éCO2mix": (
        ("Eolien", "Solaire"),
        15,
        (
            rows(
                "Périmètre\tDate\tHeures\tPrévision J-1\tEolien\tSolaire",
                "France\t2026-07-14\t{}\tND\t{}\t{}\t",
                "15:00",
                "15:15",
            )
            + "Ces données sont inventées, sans garantie.\n"
        ).encode("cp1252"),
    ),
    "Smart Grid Dashboard": (
        ("Wind",),
        15,
        rows(
            "DATE & TIME, FORECAST WIND(MW),  ACTUAL WIND(MW), REGION",
            "14 July 2026 {},60,{},Ireland",
            "14:00",
            "14:15",
        ),
    ),
}


def flags_in_the_manual():
    section = MANUAL.read_text(encoding="utf-8").split("## Operators' downloads")[1]
    cells = [line.split(" | ") for line in section.split("\n## ")[0].splitlines() if " | " in line]
    return {row[1]: shlex.split(" ".join(re.findall(r"`(--[^`]*)`", row[2]))) for row in cells[1:]}


def test_the_manual_lists_these_downloads_with_at_most_four_flags():
    flags = flags_in_the_manual()
    assert flags.keys() == DOWNLOADS.keys()
    assert max(sum(word.startswith("--") for word in words) for words in flags.values()) <= 4


@pytest.mark.parametrize("download", DOWNLOADS)
def test_a_download_reads_right(download, tmp_path):
    ids, minutes, content = DOWNLOADS[download]
    path = tmp_path / "download"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    add_table_flags(parser := argparse.ArgumentParser())
    options = table_options(parser.parse_args(flags_in_the_manual()[download]))
    plants = [changed(plant, id=id) for plant, id in zip(BASE_POINT.plants, ids, strict=False)]
    table = read_odps(path, changed(BASE_POINT, plants=plants), options)
    assert table.values_mw.tolist() == [[5, -8][: len(ids)], [-1, 2][: len(ids)]]
    assert utc_times(table) == ["07-14 13:00", f"07-14 {13 + minutes // 60}:{minutes % 60:02}"]
