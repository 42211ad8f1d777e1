import os
import time

import numpy as np
import pytest
import serial

from opftir.errors import OpftirError
from opftir_emulator.line import Line

DATA = bytes(range(256)) * 200


@pytest.fixture
def sizes():
    return {}


@pytest.fixture
def line(tmp_path, sizes):
    made = Line(tmp_path / "port", lambda kind: sizes.get(kind, 0))
    yield made
    made.close()


@pytest.fixture
def port(line):
    with serial.Serial(str(line.link), timeout=0.01) as opened:
        yield opened


def heard(line, port, size):
    data, deadline = b"", time.monotonic() + 20
    while len(data) < size and time.monotonic() < deadline:
        line.pump()
        data += port.read(size - len(data) if size - len(data) < 2048 else 2048)
    return data


def test_every_byte_value_passes_both_ways_however_slowly_the_host_reads(line, port):
    line.write(DATA)
    assert heard(line, port, len(DATA)) == DATA
    port.write(DATA[:256])
    assert line.wait(20)
    assert line.read() == DATA[:256]


def test_what_is_written_while_nobody_listens_is_lost(line):
    line.write(b"old")
    with serial.Serial(str(line.link), timeout=0.01) as port:
        line.write(b"new")
        assert heard(line, port, 3) == b"new"


@pytest.mark.parametrize(("kind", "sign"), [("bytes-dropped", -1), ("bytes-repeated", 1)])
def test_bytes_are_dropped_or_repeated_at_the_stated_rate(line, port, sizes, kind, sign):
    sizes[kind] = 0.01
    line.write(DATA)
    assert line.damaged[kind] == pytest.approx(0.01 * len(DATA), rel=0.2)
    size = len(DATA) + sign * line.damaged[kind]
    sizes.clear()
    line.write(b"end")
    assert heard(line, port, size + 3)[size:] == b"end"


def test_a_flip_changes_one_bit(line, port, sizes):
    sizes["bytes-flipped"] = 0.01
    line.write(DATA)
    got, sent = (np.frombuffer(data, np.uint8) for data in (heard(line, port, len(DATA)), DATA))
    assert np.bitwise_count(got ^ sent).max() == 1
    assert np.mean(got != sent) == pytest.approx(0.01, rel=0.2)


def test_delayed_bytes_keep_their_order(line, port, sizes):
    sizes["bytes-delayed"] = 0.05
    for start in range(0, 1000, 100):
        line.write(DATA[start : start + 100])
    assert heard(line, port, 1000) == DATA[:1000]


def test_unplugging_breaks_the_open_port_and_removes_its_name(line, port, sizes):
    sizes["unplug"] = 1
    line.pump()
    assert not os.path.lexists(line.link)
    with pytest.raises(serial.SerialException):
        port.read(1)
    sizes.clear()
    line.pump()
    assert line.link.is_char_device()


def test_a_file_in_the_way_of_the_link_is_kept(tmp_path):
    (tmp_path / "port").write_text("mine")
    with pytest.raises(OpftirError, match="already exists"):
        Line(tmp_path / "port", lambda kind: 0)
    assert (tmp_path / "port").read_text() == "mine"
