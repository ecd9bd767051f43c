import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol.broadcast.frames import Encoder
from protocol.codec import decode, encode
from protocol.errors import ProtocolError
from protocol.estimate import Estimate, read_estimate
from protocol.shape import Shape
from tests.protocol.frames import FRAMES, MESSAGES, survive

scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**63), 2**64 - 1),
    st.floats(),
    st.text(),
    st.binary(),
    st.builds(msgpack.ExtType, st.integers(0, 127), st.binary()),
)
values = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=8
)


@pytest.mark.parametrize("message", MESSAGES, ids=lambda message: message.type)
def test_message_survives_the_round_trip(message):
    assert decode(encode(message)) == message


def test_complex_estimate_reads_back_and_prints_as_pairs():
    estimate = Estimate(3, 9, np.array([1 + 2j, 0]), 0.5j, ("x0", "x1"), 1.0, 2.0, 0.0)
    (frame,) = Encoder("c", Shape(2, None, True)).frames(estimate)
    expected = {
        "t": 3,
        "samples": 9,
        "coef": [[1, 2], [0, 0]],
        "intercept": [0, 0.5],
        "names": ["x0", "x1"],
        "noise": 1,
        "error": 2,
        "gap": 0,
    }
    assert read_estimate(decode(frame)).as_json().items() >= expected.items()


def test_integer_stands_for_a_float_and_unknown_keys_are_ignored():
    fields = msgpack.unpackb(FRAMES[2]) | {"timeout": 5, "added later": [1]}
    assert decode(msgpack.packb(fields)) == MESSAGES[2]


def test_frame_that_would_unpack_to_a_huge_object_is_refused():
    with pytest.raises(ProtocolError, match="too many elements"):
        decode(msgpack.packb({"v": 1, "type": "ping", "extra": [[[]] * 1000] * 1000}))


@settings(max_examples=300)
@given(st.binary())
def test_any_bytes_give_a_message_or_a_protocol_error(frame):
    survive(frame)


@settings(max_examples=300)
@given(st.sampled_from(FRAMES), st.integers(0, 200), st.integers(0, 8), st.binary(max_size=8))
def test_damaged_frame_gives_a_message_or_a_protocol_error(frame, at, cut, insert):
    at %= len(frame)
    survive(frame[:at] + insert + frame[at + cut :])


@settings(max_examples=300)
@given(st.sampled_from(FRAMES), st.integers(0, 20), values)
def test_any_value_in_a_field_gives_a_message_or_a_protocol_error(frame, index, value):
    fields = msgpack.unpackb(frame)
    survive(msgpack.packb(fields | {list(fields)[index % len(fields)]: value}))
