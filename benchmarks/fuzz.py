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
    from gridpab.area.area import Area
    from gridpab.area.records import Changes, Now, Origin
    from gridpab.area.settings import Settings
    from gridpab.errors import InputError
    from gridpab.messages import codec
    from gridpab.messages.claims import claim_of

from schemas.generate import INPUTS

KINDS = list(INPUTS)
ORIGIN, NOW = Origin(routing_key="in.fuzz.any", digest="", received_at=0), Now(0, 0)


def started_state() -> Changes:
    area = Area(Settings(area="fuzz"), Changes(), NOW)
    for kind, fields in INPUTS.items():
        area.step(area.convert(codec.decode_input(kind, msgpack.packb(fields))), ORIGIN, NOW)
    return area.state.take_changes()


SAVED = started_state()


def try_input(data: bytes) -> None:
    """The first byte picks the kind and the encoding."""
    if not data:
        return
    is_json, kind = divmod(data[0] % (2 * len(KINDS)), len(KINDS))
    area = Area(Settings(area="fuzz"), SAVED, NOW)
    claim_of(KINDS[kind], data[1:], is_json * codec.JSON)
    try:
        message = area.convert(codec.decode_input(KINDS[kind], data[1:], is_json * codec.JSON))
    except InputError as error:
        str(error).encode()
        return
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
        (corpus / f"json-{number}").write_bytes(
            bytes([number + len(KINDS)]) + json.dumps(fields).encode()
        )
    flags = ["-max_total_time=120", "-seed=1", "-timeout=20", *sys.argv[1:]]
    atheris.Setup([sys.argv[0], *flags, str(corpus)], try_input)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
