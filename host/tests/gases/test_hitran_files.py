import json

import numpy as np
import pytest

from opftir.errors import OpftirError, OpftirWarning
from opftir.formats.hitran import format_par, parse_par
from opftir.formats.xsc import is_xsc, parse_xsc
from opftir.gases.library import find_reference

HEADER = f"{'CH3COCH3':>20} 1000.0000 1002.4000     25 297.80 700.0 2.400E-19 5mK {'Acetone':>15}"
VALUES = [f"{index * 1e-20:10.3E}" for index in range(25)]


def xsc(values=VALUES, header=HEADER):
    return "\n".join(
        [header, *("".join(values[i : i + 10]) for i in range(0, len(values), 10)), ""]
    )


def test_each_field_comes_from_its_columns(record):
    lines = parse_par(record().encode())
    assert np.ravel(lines).tolist() == [11, 1, 1000, 1e-20, 0.08, 0.4, 500, 0.75, -0.01]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n\r\n").encode(),
        lambda text: f"Ammonia, café run\n\n{text}\x1a".encode("cp1252"),
        lambda text: "\n".join(text.splitlines()[::-1]).encode(),
        lambda text: "\n".join(row[:100].rstrip() for row in text.splitlines()).encode(),
        lambda text: text.replace("E-20", "D-20").encode(),
    ],
)
def test_a_list_reads_the_same_however_it_was_saved(par, saved):
    clean = find_reference("a", par).lines
    par.write_bytes(saved(par.read_text()))
    assert np.array_equal(find_reference("a", par).lines, clean)


def test_hitrans_oddities_are_read(record):
    lines = parse_par((record(strength="2.700-164") + " 2A" + record(1001)[3:]).encode())
    assert (lines.strength[0], lines.isotopologue[1]) == (2.7e-164, 11)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text[:-120], "line 3 is cut short"),
        (lambda text: text[:-20], "line 3 is cut short"),
        (lambda text: text.replace("1040.000000", "1040.00x000"), "line 3: nu"),
        (lambda text: text.replace("  500.0000", "       NaN"), "line 1 is not physical"),
        (lambda text: text.replace("111 1040", " 11 1040"), r"several gases \(H2O, NH3\)"),
        (lambda text: text.replace("1.000E-20", "0.000E+00"), "zero"),
    ],
)
def test_a_spoilt_list_is_refused_with_its_cause(par, spoil, cause):
    par.write_text(spoil(par.read_text()))
    with pytest.raises(OpftirError, match=f"invented.par: .*{cause}"):
        find_reference("a", par)


def test_written_records_match_hitrans_own(data):
    rows = (data / "references" / "carbon-monoxide.par").read_bytes()
    written = format_par(parse_par(rows))
    assert {len(row) for row in written.splitlines()} == {160}
    assert np.array_equal(parse_par(written), parse_par(rows))


@pytest.fixture
def table(hapi, par):
    """Has HAPI itself write a table with the chosen columns."""

    def make(*names):
        hapi.db_begin(str(par.parent))
        hapi.select(par.stem, ParameterNames=names, DestinationTableName="chosen", Output=False)
        hapi.cache2storage("chosen")
        return par.with_name("chosen.header")

    return make


NEEDED = (
    "nu",
    "delta_air",
    "sw",
    "n_air",
    "elower",
    "gamma_self",
    "gamma_air",
    "molec_id",
    "local_iso_id",
)


@pytest.mark.parametrize("suffix", [".header", ".data"])
def test_a_hapi_table_may_order_its_columns_freely(table, par, suffix):
    lines = find_reference("a", table(*NEEDED).with_suffix(suffix)).lines
    assert np.array_equal(lines, parse_par(par.read_bytes()))


def test_a_hapi_table_without_widths_is_refused(table):
    with pytest.raises(OpftirError, match=r"lacks .*gamma_air"):
        find_reference("a", table("nu", "sw"))


def test_a_hapi_table_with_fewer_rows_than_it_declares_is_refused(table):
    header = table(*NEEDED)
    header.write_text(json.dumps(json.loads(header.read_text()) | {"number_of_rows": 4}))
    with pytest.raises(OpftirError, match="3 of 4"):
        find_reference("a", header)


def test_a_cross_section_has_an_even_axis_and_its_conditions():
    [block] = parse_xsc(xsc())
    assert block.x == pytest.approx(1000 + 0.1 * np.arange(25))
    assert block.y == pytest.approx(1e-20 * np.arange(25), abs=1e-30)
    assert (block.optics.resolution_cm1, block.fields["TEMPERATURE"]) == (0.005, "297.8 K")


def test_a_cross_sections_numbers_may_touch():
    header = HEADER.replace(" 1000.0000 1002.4000", "10000.000010002.4000")
    [block] = parse_xsc(xsc([*VALUES[:3], "-1.000E-22", *VALUES[4:]], header))
    assert (block.x[0], block.y[3]) == (10000, -1e-22)


@pytest.mark.parametrize(
    "text", [xsc(VALUES[:12]), xsc()[:-3], xsc(VALUES * 2), xsc(["       NaN"] * 25)]
)
def test_a_spoilt_cross_section_is_refused(text):
    with pytest.raises(OpftirError, match="download it again"):
        parse_xsc(text)


def test_the_published_acetone_lacks_five_values_and_is_read_with_a_warning(data):
    with pytest.warns(OpftirWarning, match="last 5 values"):
        [block] = parse_xsc((data / "formats" / "acetone.xsc").read_text())
    assert (len(block.y), block.y.max()) == (71680, 4.927e-19)


def test_other_text_is_not_taken_for_a_cross_section(record):
    assert is_xsc(xsc().encode("utf-16"))
    for text in (record(), "1000.0 1001.0 5 296.0 760.0 1.0E-03\n", "##TITLE=x\n", "1.5e-03\n" * 9):
        assert not is_xsc(text.encode())
