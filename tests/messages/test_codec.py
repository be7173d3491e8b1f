import json
import math
import tracemalloc

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridpab.errors import InputError
from gridpab.messages import codec
from gridpab.messages.claims import claim_of
from gridpab.messages.odps import MOST_ROWS, tabulate
from schemas.generate import INPUTS
from testkit.streams import BASE_POINT, NETWORK, at, points, scan
from testkit.timeline import Timeline

ODPS, BASE = INPUTS["odps"], INPUTS["base_point"]
AREA = Timeline().area


def read(kind, body, content_type=None):
    body = body if isinstance(body, bytes) else msgpack.packb(body, datetime=True)
    return AREA.convert(codec.decode_input(kind, body, content_type))


def refusal(*arguments):
    with pytest.raises(InputError) as caught:
        read(*arguments)
    return str(caught.value)


@pytest.mark.parametrize(
    "message", [NETWORK, BASE_POINT, points({0: (1.5, None)}), scan(0, W1=None)]
)
def test_both_encodings_give_the_message_back(message):
    kind = codec.kind_of(message)
    assert codec.decode_input(kind, codec.encode(message)) == message
    as_json = message.model_dump_json().encode()
    assert codec.decode_input(kind, as_json, "application/json; charset=utf-8") == message


def test_integers_stand_for_floats_and_timestamps_for_text():
    table = read("odps", {"plants": ["a"], "times": [at(0)], "error_mw": [[3]]}).table
    assert (table.values_mw.tolist(), list(table.places)) == (
        [[3.0]],
        [int(at(0).timestamp()) * 10**6],
    )


def test_rows_with_unusable_values_are_left_out_counted_and_named():
    cells = [1, None, math.nan, math.inf, "7", True, 10**30, 2, 3]
    quality = ["good"] * 7 + [["suspect", "invalid"], "suspect"]
    table = tabulate(points({n: (0, cell) for n, cell in enumerate(cells)}, quality=quality))
    assert (table.values_mw[table.usable].tolist(), len(table.left_out_us)) == ([[0, 1], [0, 3]], 7)
    assert [fault.field for fault in table.faults] == [f"error_mw[{n}][1]" for n in range(2, 7)]


def unit(**fields):
    return BASE | {"units": [BASE["units"][0] | fields]}


REFUSED = [
    ("odps", ODPS | {"plants": ["W1", "W1"]}, "plants[1]: duplicate"),
    ("odps", ODPS | {"error_mw": [[1, 2]]}, "error_mw: has 1 rows for 3 times"),
    ("odps", ODPS | {"error_mw": [[1]] * 3}, "error_mw[2]: has 1 values for 2 plants"),
    ("odps", ODPS | {"actual_mw": ODPS["error_mw"]}, "either error_mw or actual_mw"),
    ("odps", ODPS | {"forecast_mw": ODPS["error_mw"]}, "goes with actual_mw"),
    ("odps", ODPS | {"quality": ["fine"] * 3}, "quality[0]: must be one of"),
    ("odps", ODPS | {"times": ["2026-07-05T14:00:00"]}, "times[0]: has no UTC offset"),
    ("odps", ODPS | {"times": [0] * (MOST_ROWS + 1)}, f"the limit is {MOST_ROWS}"),
    ("odps", ODPS | {"history": "yes"}, "history: must be a valid boolean"),
    ("telemetry", INPUTS["telemetry"] | {"actual_mw": [1]}, "actual_mw: must be"),
    ("telemetry", INPUTS["telemetry"] | {"quality": {"W1": "ok"}}, "quality.W1: must be"),
    ("odps", ODPS | {"schema": 2}, "schema: must be 1"),
    ("base_point", unit(p_mw=math.nan), "units[0].p_mw: must be a finite number"),
    ("base_point", unit(p_mw=math.inf), "units[0].p_mw: must be a finite number"),
    ("base_point", unit(reserve_up_mw=-1), "units[0].reserve_up_mw"),
    ("base_point", BASE | {"units": BASE["units"] * 70 + [{}]}, "units[70].id: is required"),
    ("base_point", BASE | {"plants": BASE["plants"] * 501}, "plants: has 1002 items"),
    ("base_point", BASE | {"meta": {"a": msgpack.ExtType(5, b"x")}}, "extension type 5"),
    ("base_point", {b"a": 2}, "not text"),
    ("base_point", b"\x82\xa1a\x01\xa1a\x02", "a: is given twice"),
    ("base_point", b"", "not valid MessagePack"),
    ("base_point", b"\x90", "must be a map"),
    ("base_point", json.dumps(BASE).encode(), "looks like JSON"),
    ("base_point", b"\x81\xa1a" + b"\x91" * 40 + b"\x00", "nested more than 32"),
    ("base_point", b"\x91" * 5000, "nested more than 32"),
    ("base_point", b"\x81\xa1a\xd7\xff" + b"\xff" * 8, "not valid MessagePack"),
    ("basepoint", BASE, "did you mean 'base_point'"),
]


@pytest.mark.parametrize(("kind", "body", "fault"), REFUSED, ids=[each[2] for each in REFUSED])
def test_refused_by_name(kind, body, fault):
    assert fault in refusal(kind, body)


BOMBS = {
    "too large": lambda: (bytes(codec.LARGEST_BODY_BYTES + 1), None),
    "promised items": lambda: (b"\xdd\x00\x03\x00\x00" * 1000, None),
    "empty lists": lambda: (b"\xdc\x00\xff" + (b"\xdc\xff\xff" + b"\x90" * 65535) * 255, None),
    "empty JSON lists": lambda: (b"[" + b"[]," * 5_000_000 + b"[]]", codec.JSON),
    "deep JSON": lambda: (b"[" * 100_000, codec.JSON),
    "faults in inner tables": lambda: (
        msgpack.packb(
            {"interfaces": [{"branches": [dict.fromkeys(map(str, range(500)))] * 30}] * 30}
        ),
        None,
    ),
    "faults": lambda: (msgpack.packb({"loads": [{}] * 100_000}), None),
}


@pytest.mark.parametrize("bomb", BOMBS)
def test_a_body_made_to_swell_is_refused_in_bounded_memory(bomb):
    body, content_type = BOMBS[bomb]()
    tracemalloc.start()
    try:
        text = refusal("base_point", body, content_type)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 100 * 2**20
    assert len(text) < 50_000


scalars = st.one_of(
    st.none(), st.booleans(), st.integers(-(2**63), 2**64 - 1), st.floats(), st.text(max_size=5)
)
values = st.recursive(
    scalars | st.binary(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=5,
)


def read_or_refuse(kind, body, content_type=None):
    try:
        message = codec.decode_input(kind, body, content_type)
        AREA.convert(message)
        claim_of(kind, body, content_type)
    except InputError as error:
        assert error.faults
        assert all(fault.reason.encode() for fault in error.faults)
    else:
        assert isinstance(message, codec.INPUTS[kind])


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.sampled_from(list(INPUTS)), values, st.data())
def test_any_value_in_any_place_is_read_or_refused(kind, value, data):
    root = holder = json.loads(json.dumps(INPUTS[kind]))
    while True:
        key = data.draw(st.sampled_from([*holder] if type(holder) is dict else range(len(holder))))
        if not isinstance(holder[key], list | dict) or data.draw(st.booleans()):
            break
        holder = holder[key]
    holder[key] = value
    read_or_refuse(kind, msgpack.packb(root))


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.sampled_from(list(INPUTS)), st.booleans(), st.integers(0, 500), st.binary(max_size=4))
def test_damaged_bytes_are_read_or_refused(kind, as_json, place, damage):
    body = json.dumps(INPUTS[kind]).encode() if as_json else msgpack.packb(INPUTS[kind])
    place %= len(body)
    read_or_refuse(kind, body[:place] + damage + body[place + 1 :], codec.JSON if as_json else None)
