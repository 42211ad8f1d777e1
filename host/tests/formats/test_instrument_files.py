"""Other people's files, the two commands, and what we write read back."""

import contextlib
import csv
import struct
import warnings
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from opftir.errors import OpftirError, OpftirWarning
from opftir.formats.beams import read_spectrum
from opftir.formats.block import Block
from opftir.formats.files import read_blocks, write_blocks
from opftir.formats.measurement import read_measurement, read_measurements
from opftir.spectra.types import Optics

OPTICS = Optics(11610.5, 2.0, 4.5, "norton-beer-weak", "magnitude", 30.0, 2, 600.0, -1.5e-7)
TIME = datetime(2024, 3, 2, 14, 5, 7, tzinfo=UTC)
X = np.linspace(4000, 700, 40)
Y = np.sin(X) * 1e-3
SUFFIXES = [".csv", ".jdx", ".spc"]
WRITTEN = {
    "absorbance": [Block(X, Y, "absorbance", optics=OPTICS, time=TIME)],
    "uneven": [Block(1e4 / X, Y, "transmittance", "um")],
    "series": [Block(X, Y * n, "single-beam") for n in (1, 2, 3)],
    "ragged": [Block(X, Y), Block(X[:20], Y[:20])],
    "scan": [Block(np.arange(40.0), Y, "interferogram", "points", optics=OPTICS, directions=2)],
}
VENDORS = [
    "omnic_interferogram.spa",
    "opus_ifs66_peach_juice.0",
    "opus_invenio_soil_power.0",
    "opus_vertex80v_dtgs.0",
    "opus_vertex80v_mct_singlesided.0",
]
WHOLE = [
    "interferograms/omnic_spectrum.spa",
    "interferograms/opus_vertex80v_mct_singlesided.0",
    "formats/spc/CONTOUR.SPC",
    "formats/spc/s_xy.spc",
    "formats/jcamp/dupdec1.jdx",
]


def printed(result):
    assert result.exit_code == 0, result.stderr
    return np.loadtxt(result.stdout.splitlines()[1:], delimiter=",", unpack=True)


def apart(ours, theirs):
    """The RMS difference once scaled alike, relative to the RMS."""
    return np.linalg.norm(ours * (ours @ theirs) / (ours @ ours) - theirs) / np.linalg.norm(theirs)


@pytest.mark.filterwarnings("ignore:.*check value")
def test_the_public_test_sets_give_their_known_figures(data):
    wanted = list(csv.DictReader((data / "formats" / "expected.csv").read_text().splitlines()))
    assert wanted
    for want in wanted:
        blocks = read_blocks(data / "formats" / (name := want.pop("file")))
        x, y = blocks[0].x, blocks[0].y
        found = [len(blocks), x.size, x[0], x[-1], y[0], y.sum()]
        assert found == pytest.approx([float(value) for value in want.values()], rel=1e-6), name


@pytest.mark.parametrize("name", VENDORS)
def test_spectrum_matches_the_vendors_own_single_beam(data, opftir, name):
    path = data / "interferograms" / name
    x, y = printed(opftir("spectrum", path, "--format", "csv"))
    their_x, theirs = np.loadtxt(f"{path}.vendor.csv", delimiter=",", skiprows=1, unpack=True)
    lit = theirs > 0.05 * theirs.max()
    assert apart(np.interp(their_x, x, y)[lit], theirs[lit]) < 1e-3


def test_bio_rads_single_and_double_sided_scans_show_polystyrene(data):
    for name in ("IG_SAMP", "IG_MULTI"):
        spectrum = read_spectrum(data / "interferograms" / f"spc_biorad_{name}.spc", block=1)
        near = np.abs(spectrum.wavenumber_cm1 - 1028) < 20
        dip_cm1 = spectrum.wavenumber_cm1[near][spectrum.values[near].argmin()]
        assert dip_cm1 == pytest.approx(1028.3, abs=2.5)


def test_two_oscilloscope_scans_agree_once_sampled_at_the_fringes(data, opftir):
    def scan(number):
        stem = data / "laser_and_detector" / f"scan{number}"
        options = ("--laser", f"{stem}_hene.csv.gz", "--resolution", 4, "--format", "csv")
        x, y = printed(opftir("spectrum", f"{stem}_ir.csv.gz", *options))
        return y[(x > 2600) & (x < 3120)]

    first, second = scan(2), scan(3)
    assert np.sqrt(np.mean((first - second) ** 2)) < 0.04 * first.max()


def test_files_state_their_time_in_utc(data):
    opus = read_measurement(data / "interferograms" / "opus_vertex80v_mct_singlesided.0")
    omnic = read_measurement(data / "interferograms" / "omnic_interferogram.spa")
    assert f"{opus.time:%F %R}" == "2020-02-06 12:09"  # The file says 13:09 (GMT+1).
    assert f"{omnic.time:%F %H}" == "2020-11-25 11"  # Its history says 12:08 (GMT+01:00).


def test_hitran_files_are_recognised_too(data):
    with pytest.warns(OpftirWarning, match="last 5"):
        (section,) = read_blocks(data / "formats" / "acetone.xsc")
    (lines,) = read_blocks(data / "references" / "carbon-monoxide.par")
    assert section.x[section.y.argmax()] == pytest.approx(1738, abs=10)
    assert lines.x[lines.y.argmax()] == pytest.approx(2172.76, abs=0.01)


def test_a_damaged_file_gets_one_line_and_no_rows(data, opftir):
    result = opftir("convert", data / "formats" / "damaged" / "xyinc2.jdx")
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert "xyinc2.jdx: block 1: holds more points" in result.stderr


@pytest.mark.parametrize("name", WHOLE)
@pytest.mark.parametrize("share", [0.003, 0.1, 0.5, 0.99])
def test_a_file_cut_short_is_refused(data, tmp_path, name, share):
    content = (data / name).read_bytes()
    (tmp_path / "cut").write_bytes(content[: int(share * len(content))])
    with pytest.raises(OpftirError):
        read_blocks(tmp_path / "cut")


@pytest.mark.parametrize("name", WHOLE)
@given(edits=st.lists(st.tuples(st.integers(0, 900), st.integers(0, 255)), max_size=12))
def test_a_damaged_header_never_causes_a_traceback(data, tmp_path_factory, name, edits):
    content = bytearray((data / name).read_bytes())
    for index, byte in edits:
        content[index] = byte
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(content)
    with contextlib.suppress(OpftirError), warnings.catch_warnings(action="ignore"):
        assert read_measurements(path)


def test_an_opus_parameter_of_negative_length_is_refused_not_looped_over(data, tmp_path):
    content = bytearray((data / WHOLE[1]).read_bytes())
    struct.pack_into("<h", content, content.index(b"APF\0") + 6, -4)
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(OpftirError, match="damaged"):
        read_blocks(tmp_path / "a")


def test_big_endian_sixteen_bit_spc_is_scaled_by_its_exponent(tmp_path):
    header = struct.pack(">BBBbIddIBB", 1, 0x4C, 0, 3, 2, 1000, 1001, 1, 1, 2).ljust(544, b"\0")
    (tmp_path / "a").write_bytes(header + struct.pack(">2h", 2**14, -(2**13)))
    assert read_blocks(tmp_path / "a")[0].y.tolist() == [2, -1]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("case", WRITTEN)
def test_what_is_written_reads_back_with_its_settings(tmp_path, suffix, case):
    write_blocks(tmp_path / f"out{suffix}", WRITTEN[case])
    for back, block in zip(read_blocks(tmp_path / f"out{suffix}"), WRITTEN[case], strict=True):
        assert back.x == pytest.approx(block.x, rel=1e-7)
        assert back.y == pytest.approx(block.y, abs=2e-10)
        for name in ("kind", "x_unit", "optics", "time", "directions"):
            assert getattr(back, name) == getattr(block, name), name


def test_convert_prints_lists_and_picks_blocks(tmp_path, opftir):
    write_blocks(source := tmp_path / "series.jdx", WRITTEN["series"])
    block, x, _ = printed(opftir("convert", source, "--format", "csv"))
    assert (block[::40].tolist(), x[0]) == ([1, 2, 3], 4000)
    assert opftir("convert", source, "--list").stdout.count("single-beam  ") == 6
    assert opftir("convert", source, "--block", 2, "-o", tmp_path / "two.spc").exit_code == 0
    assert read_measurement(tmp_path / "two.spc").values == pytest.approx(2 * Y[::-1], abs=1e-9)
    assert "choose from 1 to 3" in opftir("convert", source, "--block", 4).stderr


def test_a_refused_write_destroys_nothing(tmp_path, opftir):
    write_blocks(source := tmp_path / "mixed.jdx", WRITTEN["absorbance"] + WRITTEN["scan"])
    (old := tmp_path / "old.spc").write_text("precious")
    before = source.read_bytes()
    assert opftir("convert", "-o", source, source).exit_code == 2
    assert "one kind" in opftir("convert", source, "-o", old).stderr
    assert "end the name in" in opftir("convert", source, "-o", tmp_path / "a.xls").stderr
    assert "elsewhere" in opftir("convert", source, "-o", tmp_path / "no" / "a.jdx").stderr
    assert (source.read_bytes(), old.read_text()) == (before, "precious")
    assert sorted(tmp_path.iterdir()) == [source, old]


@pytest.mark.parametrize(
    ("flags", "z_code", "z_step", "seconds"),
    [
        (0x04, 5, 2.0, [0, 120, 240]),  # Even, in minutes, by the header's step.
        (0x04, 4, 0.0, [0, 7, 14]),  # Even, by the first curve's length.
        (0x14, 4, 2.0, [0, 10, 50]),  # Each curve's own.
        (0x14, 2, 2.0, [0, 0, 0]),  # A map: its z is in micrometres.
    ],
)
def test_the_curves_of_an_spc_series_have_their_own_times(tmp_path, flags, z_code, z_step, seconds):
    header = bytearray(512)
    struct.pack_into("<BBBbIddIBBB", header, 0, flags, 0x4B, 0, -128, 2, 1, 2, 3, 1, 0, z_code)
    struct.pack_into("<I", header, 32, 2026 << 20 | 3 << 16 | 1 << 11 | 12 << 6)
    struct.pack_into("<f", header, 312, z_step)
    curves = (struct.pack("<4xff20xff", z, z + 7, 1, 1) for z in (0, 10, 50))
    (path := tmp_path / "series.spc").write_bytes(header + b"".join(curves))
    times = [datetime(2026, 3, 1, 12, tzinfo=UTC) + timedelta(seconds=s) for s in seconds]
    assert [block.time for block in read_blocks(path)] == times
    write_blocks(path, read_blocks(path))
    assert [block.time for block in read_blocks(path)] == times
