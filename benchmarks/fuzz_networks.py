"""Fuzzes the readers of MATPOWER scripts, RAW and RAWX with atheris (`pip install atheris`).

python -m benchmarks.fuzz_networks [-max_total_time=120] [other libFuzzer flags]

Anything but a network or a clean refusal stops the run, and leaves the input in a file crash-*.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["gridpab.files.networks"]):
    from gridpab.errors import InputError
    from gridpab.files.networks import read_network

from gridpab.messages import codec
from testkit.network_files import CASE, RAW
from testkit.psse_files import ring, ring_as_rawx

FOLDER = Path(tempfile.mkdtemp(prefix="gridpab-fuzz-"))
CODE = """
[~, ~, ~, ~, ~, ~, P, Q] = idx_bus; kv = mpc.bus(1, 1) * 1e3; on = 1;
if on, mpc.bus(:, [P Q]) = mpc.bus(:, P:Q) ./ sqrt(kv^2); else, x = [1 2]; end
mpc.dcline = [10 40 1 30 0 0 0 1 1 0 99 0 0 0 0 1 0.1];
"""
BRIDGE = "1,30,5,0,9,230,2,1,1.5,.5,0"
RARE = {
    "vsc": "'V',1,4\n2,2,2,-40,0.8,9,1,5\n3,1,1,400,1.03",
    "multi": f"'M',2,2,1,1,3\n1,{BRIDGE},50\n3,{BRIDGE},500\n1,1\n2,3\n1,2,'1',1,10",
    "facts": "'F',2,3,1,50,10,1.02",
    "induction": "3,'1',1,1,2,1,1,1,1,1,5,4.16,2,4.0",
    "substation": "1\n1,'A',3,1\n2,'B',3,1\n0\n1,2,'1','',2,1\n0\n3,1,'L','1'\n3,2,'B',2,'1'\n0",
}
SEEDS = [CASE + CODE, RAW, ring(30), ring(35, **RARE), ring(36), ring_as_rawx()]
NUMBERS = [
    b"0",
    b"-1",
    b"2",
    b"4",
    b"1e-320",
    b"1e-9",
    b"1e14",
    b"1e308",
    b"nan",
    b"inf",
    b"''",
    b"",
]


def mutate(data: bytes, most: int, seed: int) -> bytes:
    """Half the time a value becomes an awkward number, which changing bytes seldom gives."""
    values = data.split(separator := b"," if data.count(b",") > 30 else b" ")
    if seed % 2:
        return atheris.Mutate(data, most)
    values[seed // 64 % len(values)] = NUMBERS[seed // 2 % 32 % len(NUMBERS)]
    return separator.join(values)[:most]


def try_file(data: bytes) -> None:
    (path := FOLDER / ("case.m" if b"mpc" in data else "case.raw")).write_bytes(data)
    try:
        network = read_network(path)
    except InputError as error:
        str(error).encode(errors="backslashreplace")
        return
    # What is read must also pass as a message.
    codec.decode_input("network", codec.encode(network))


def main() -> None:
    warnings.simplefilter("error", RuntimeWarning)
    (corpus := FOLDER / "corpus").mkdir()
    for number, text in enumerate(SEEDS):
        (corpus / str(number)).write_text(text)
    flags = ["-max_total_time=120", "-seed=1", "-timeout=20", *sys.argv[1:]]
    atheris.Setup([sys.argv[0], *flags, str(corpus)], try_file, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
