"""COBS, the checksum, and finding frames in a stream that holds anything."""

import random
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from opftir_protocol import cobs
from opftir_protocol.frames import MAX_MESSAGE_BYTES, MAX_REQUEST_BYTES, Deframer, Framer

# Long runs with no zero are COBS's hard case, and chance alone would seldom make one.
RUNS = st.lists(st.sampled_from([0, 1, 2, 253, 254, 255, 508]), min_size=1, max_size=3)
MESSAGES = st.binary(min_size=1, max_size=600) | RUNS.map(
    lambda runs: b"\0".join(b"\x55" * run for run in runs) or b"\0"
)


def frame(message):
    return bytes(Framer().frame_encoded(message))


def test_cobs_matches_the_vectors(vectors):
    for entry in vectors["cobs"]:
        data, into = bytes.fromhex(entry["data"]), memoryview(bytearray(300))
        assert into[: cobs.encode_into(data, len(data), into)].hex() == entry["encoded"]
        for form in (entry["encoded"], entry.get("also", entry["encoded"])):
            assert cobs.decode(bytes.fromhex(form)) == data


def test_frames_match_the_vectors(vectors):
    for entry in vectors["conversation"]:
        assert Framer().frame(entry["message"]).hex() == entry["frame"]
        assert [m.hex() for m in Deframer().feed(bytes.fromhex(entry["frame"]))] == [
            entry["encoded"]
        ]


def test_a_damaged_frame_is_counted_and_dropped(vectors):
    for entry in vectors["refused_frames"]:
        deframer = Deframer()
        assert list(deframer.feed(bytes.fromhex(entry["stream"]))) == [], entry["why"]
        assert deframer.damaged > 0


@given(st.lists(st.tuples(st.binary(max_size=2000), MESSAGES), max_size=4), st.integers(1, 700))
def test_garbage_between_frames_costs_none_however_the_stream_is_cut(parts, piece):
    stream = b"".join(garbage + frame(message) for garbage, message in parts)
    deframer = Deframer()
    found = [
        m for at in range(0, len(stream), piece) for m in deframer.feed(stream[at : at + piece])
    ]
    assert found == [message for _, message in parts]


def test_any_one_wrong_byte_costs_only_the_frame_that_it_hits():
    before, hit, after = frame(b"before"), frame(b"hit\0\0me"), frame(b"after")
    for at in range(len(hit)):
        for wrong in (b"", hit[at : at + 1] * 2, *(bytes([byte]) for byte in range(256))):
            found = list(Deframer().feed(before + hit[:at] + wrong + hit[at + 1 :] + after))
            assert found in ([b"before", b"after"], [b"before", b"hit\0\0me", b"after"])


@pytest.mark.parametrize(
    ("limit", "longest"), [(MAX_REQUEST_BYTES, 390), (MAX_MESSAGE_BYTES, 1547)]
)
def test_the_size_caps_are_those_of_the_specification(limit, longest):
    full = bytes(Framer(limit).frame_encoded(b"\x55" * limit))
    assert len(full) - 2 == longest
    assert list(Deframer(limit).feed(full)) == [b"\x55" * limit]
    assert list(Deframer(limit).feed(Framer(2000).frame_encoded(bytes(limit + 1)))) == []
    with pytest.raises(ValueError, match="too long"):
        Framer(limit).frame_encoded(bytes(limit + 1))


def test_a_stream_with_no_zero_takes_no_more_memory_than_one_frame():
    deframer, noise = Deframer(), b"\x55" * 1000
    tracemalloc.start()
    try:
        for _ in range(2000):
            assert list(deframer.feed(noise)) == []
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 100_000
    assert list(deframer.feed(frame(b"still here"))) == [b"still here"]


def test_micropython_makes_and_finds_the_same_frames(micropython):
    chance = random.Random(2)
    messages = [b"\x55" * size for size in (*range(246, 260), *range(500, 512), MAX_MESSAGE_BYTES)]
    messages += [bytes(MAX_MESSAGE_BYTES)]
    messages += [chance.randbytes(chance.randint(1, MAX_MESSAGE_BYTES)) for _ in range(100)]
    script = """
from opftir_protocol.frames import Deframer, Framer
framer, deframer = Framer(), Deframer()
for data in given:
    frame = bytes(framer.frame_encoded(data))
    print(frame.hex(), list(deframer.feed(data + frame)) == [data])
"""
    assert micropython(script, messages) == [f"{frame(m).hex()} True" for m in messages]
