"""Fuzzes the decoder, and the step behind it, with atheris (`pip install atheris`).

python -m benchmarks.fuzz [-max_total_time=120] [other libFuzzer flags]

Anything but a clean refusal stops the run, and leaves the input in a file named crash-*.
"""

import json
import sys
import tempfile
from pathlib import Path

import atheris
import msgpack

with atheris.instrument_imports(include=["gridpab.messages", "gridpab.area"]):
    from gridpab.area.area import Area, Now, prepare
    from gridpab.area.records import Changes, Origin
    from gridpab.area.settings import Settings
    from gridpab.errors import InputError
    from gridpab.messages import codec

from schemas.generate import INPUTS

KINDS = list(INPUTS)
ORIGIN, NOW = Origin(routing_key="in.fuzz.any", digest="", received_at=0), Now(0, 0)


def started_state() -> Changes:
    area = Area(Settings(area="fuzz"), Changes(), NOW)
    for kind, fields in INPUTS.items():
        area.step(prepare(codec.decode_input(kind, msgpack.packb(fields))), ORIGIN, NOW)
    return area.state.take_changes()


SAVED = started_state()


def try_input(data: bytes) -> None:
    """The first byte picks the kind and the encoding."""
    if not data:
        return
    kind, content_type = KINDS[data[0] % 3], codec.JSON if data[0] // 3 % 2 else None
    try:
        message = prepare(codec.decode_input(kind, data[1:], content_type))
    except InputError as error:
        str(error).encode()
        return
    area = Area(Settings(area="fuzz"), SAVED, NOW)
    area.step(message, ORIGIN, NOW)
    for outgoing in area.take_outputs():
        codec.decode_output(codec.kind_of(outgoing.message), codec.encode(outgoing.message))
    saved = Changes(dict(SAVED.records), dict(SAVED.rows))
    saved.absorb(area.state.take_changes())
    Area(Settings(area="fuzz"), saved, NOW)


def main() -> None:
    corpus = Path(tempfile.mkdtemp(prefix="gridpab-fuzz-"))
    for number, fields in enumerate(INPUTS.values()):
        (corpus / f"msgpack-{number}").write_bytes(bytes([number]) + msgpack.packb(fields))
        (corpus / f"json-{number}").write_bytes(bytes([number + 3]) + json.dumps(fields).encode())
    flags = ["-max_total_time=120", "-seed=1", "-timeout=20", *sys.argv[1:]]
    atheris.Setup([sys.argv[0], *flags, str(corpus)], try_input)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
