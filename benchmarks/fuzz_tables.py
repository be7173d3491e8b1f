"""Fuzzes the table reader with atheris (`pip install atheris`).

python -m benchmarks.fuzz_tables [-max_total_time=120] [other libFuzzer flags]

Anything but a clean refusal stops the run, and leaves the input in a file named crash-*.
"""

import random
import re
import sys
import tempfile
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["gridpab.files"]):
    from gridpab.errors import InputError
    from gridpab.files.odps import read_history, read_odps
    from gridpab.files.tables.options import TableOptions
    from gridpab.files.tables.summary import summarise

from testkit.tables import BASE_POINT

FOLDER = Path(tempfile.mkdtemp(prefix="gridpab-fuzz-"))
FILE = FOLDER / "table.csv"
OPTIONS = [
    TableOptions(),
    TableOptions(timezone="Europe/Berlin", period_minutes=30),
    TableOptions(timezone="Europe/Berlin", stamps="end", actuals=True),
    TableOptions(timezone="America/Chicago", repeated_hour="first", date_order="mdy"),
    TableOptions(header="time,W1,W2", decimal=","),
    TableOptions(value_column="* actual", forecast_column="* forecast"),
    TableOptions(plant_column="plant", value_column="value", where={"run": "0"}),
    TableOptions(time_column="Date,Hour", names={"Hill": "W1"}, missing=[1]),
    TableOptions(lead_minutes=30),
    TableOptions(forecasts=FILE),
]
SEEDS = [
    "time,W1,W2\n2026-10-25 02:00,1,2\n2026-10-25 02:00,3,4\n2026-10-25 03:00,5,6",
    "Date;Hour;Interval;W1;W2\n29.03.2026;2;1;1,5;2\n29.03.2026;4;2;3;4",
    "Date,Settlement Period,W1,W2\n2026-10-25,49,1,2\n2026-10-25,50,3,4",
    "Date,Time,Time Zone,W1,W2\n11/01/2026,01:00-01:15,CDT,1,2\n11/01/2026,01:00-01:15,CST,3,4",
    "MTU,W1 actual,W2 actual\n02.03.2026 10:00 - 02.03.2026 10:15 (CET/CEST),1,2",
    "time,W1,,W2,\n,Forecast,Actual,Forecast,Actual\n2026-03-02T18:00Z,1,2,3,4",
    "03/12/17\tTitle\n\tHour\t\tW1\tW2\t\t\n\t1\t\t5\t\t6\n\n\tHour\t\tHill\n\t1\t\t9",
    "time,plant,run,value,quality\n2026-03-02 18:00,W1,0,1,Good\n2026-03-02 18:00,W2,0,2,Bad",
    "C,x\nI,A,B,1,SETTLEMENTDATE,DUID,MW\nD,A,B,1,2026/03/02 18:05:00,W1,1\nC,end",
    "Time,W1,Time,W2\n1772474400,1,1772474400,2\n1772474700,3,1772475600,4",
    "issued,valid_time,W1,W2\n2026-03-02 09:00,2026-03-02 10:00,1,2",
    "Year,Month,Day,Hour,Minute,W1,W2\n2026,3,2,24,0,1,2\nTotal,,,,,1,2",
]
CELLS = sorted({cell for seed in SEEDS for cell in re.split(r"[,;\t\n]", seed)})
CELLS += ["0", "25", "1e400", "9" * 30, "0001-01-01", "9999-12-31 24:00", "²", "٣", '"', "(MW)"]


def mutate(data: bytes, largest: int, seed: int) -> bytes:
    """Mostly swaps whole cells and rows, since few changes of single bytes get past the header."""
    chance = random.Random(seed)
    if chance.random() < 0.25 or len(data) < 2:
        return atheris.Mutate(data, largest)
    parts = re.split(rb"([,;\t\n])", data[1:])
    at = chance.randrange(0, len(parts), 2)
    lines = data[1:].split(b"\n")
    if chance.random() < 0.7:
        parts[at] = chance.choice(CELLS).encode()
    else:
        lines[chance.randrange(len(lines))] += b"\n" + chance.choice(lines)
        parts = [b"\n".join(each for each in lines if chance.random() < 0.9)]
    first = data[:1] if chance.random() < 0.7 else chance.randbytes(1)
    return (first + b"".join(parts))[:largest]


def try_input(data: bytes) -> None:
    """The first byte picks the flags and the way in."""
    if not data:
        return
    way, flags = divmod(data[0], len(OPTIONS))
    FILE.write_bytes(data[1:])
    base_point, options = BASE_POINT if way % 2 else None, OPTIONS[flags]
    try:
        if way % 5 == 0:
            summarise(FILE, base_point, options)
            return
        if way % 5 == 1:
            table = read_history(FILE, [BASE_POINT], options, with_others=True)
        else:
            table = read_odps(FILE, base_point, options)
    except InputError as error:
        assert str(error)
        return
    assert table.values_mw.shape == (len(table.rows), len(table.plants))
    assert np.isfinite(table.values_mw).all()
    assert table.times is None or table.times == sorted(set(table.times))


def main() -> None:
    (corpus := FOLDER / "corpus").mkdir()
    for number, seed in enumerate(SEEDS):
        for flags in range(len(OPTIONS)):
            first = bytes([flags + len(OPTIONS) * (number + flags)])
            (corpus / f"{number}-{flags}").write_bytes(first + seed.encode())
    flags = ["-max_total_time=120", "-seed=1", "-timeout=20", "-max_len=1000", *sys.argv[1:]]
    atheris.Setup([sys.argv[0], *flags, str(corpus)], try_input, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
