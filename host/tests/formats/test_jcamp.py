import numpy as np
import pytest

from opftir.errors import OpftirError, OpftirWarning
from opftir.formats.jcamp import parse_jcamp

VALUES = [10, 20, 30, 30, 30, 12, -5, 0]


def jcamp(table, form="XYDATA=(X++(Y..Y))", points=8):
    return (
        "##TITLE=Example $$ a comment\n##JCAMP-DX=4.24\n##DATE=98/10/01\n##TIME=10:30:00\n"
        "##X_UNITS=1/CM\n##Y units=ABSORBANCE\n##RESOLUTION=2 cm-1\n##YFACTOR=0.5\n"
        f"##FIRSTX=100\n##LASTX=107\n##NPOINTS={points}\n##{form}\n{table}\n##END=\n"
    )


@pytest.mark.parametrize(
    "table",
    [
        "100 10 20 30 30\n104 30 12 -5 0",
        "100 1E1 2.0e+01 30, 30\n104 3E1 12 -0.5E1 0",
        "100+10+20+30+30\n104+30+12-5+0",
        "100A0B0C0C0\n104C0A2e@",
        "100A0B0C0U\n105A2e@",
        "100A0J0J0%\n103C0%j8j7N\n107@",
        "100A0J0T%T\n104C0j8j7N",
    ],
    ids=["plain", "exponents", "pac", "sqz", "sqz-dup", "dif", "dif-dup"],
)
def test_every_compression_gives_the_same_values(table):
    (block,) = parse_jcamp(jcamp(table))
    assert block.x.tolist() == list(range(100, 108))
    assert (2 * block.y).tolist() == VALUES


def test_the_header_is_understood():
    (block,) = parse_jcamp(jcamp("100 10 20 30 30 30 12 -5 0"))
    assert (block.title, block.kind, block.x_unit) == ("Example", "absorbance", "cm-1")
    assert (block.optics.resolution_cm1, str(block.time)) == (2, "1998-10-01 10:30:00+00:00")


def test_pairs_keep_their_own_axis_and_a_missing_value_is_nan():
    (block,) = parse_jcamp(jcamp("100,2; 101.5,?\n107,6", "XYPOINTS=(XY..XY)", points=3))
    assert block.x.tolist() == [100, 101.5, 107]
    np.testing.assert_equal(block.y, [1, np.nan, 3])


def test_each_page_of_an_ntuple_has_its_own_factor():
    pages = parse_jcamp(
        "##TITLE=T\n##NTUPLES=X\n##SYMBOL=X,R,I\n##VAR_DIM=2,2,2\n##FIRST=0,,\n##LAST=1,,\n"
        "##FACTOR=1,2,3\n##DATA TABLE=(X++(R..R)), XYDATA\n0 1 2\n"
        "##DATA TABLE=(X++(I..I)), XYDATA\n0 1 2\n##END NTUPLES=X\n##END=\n"
    )
    assert [page.y.tolist() for page in pages] == [[2, 4], [3, 6]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (jcamp("100 10 20 30"), "3 points but NPOINTS says 8"),
        (jcamp("100A0J0J0%\n103C1%j8j7N"), "check value"),
        (jcamp("104 30 12 -5 0\n100 10 20 30 30"), "out of step"),
        (jcamp("100A0s99999999999"), "more points"),
        (jcamp("100 1", points=10**12), "limits"),
        (jcamp("100 10 20 30 30 30 12 -5 0").replace("##END=", ""), "cut short"),
        ("##TITLE=Link\n##BLOCKS=2\n" + jcamp("100 10 20 30 30 30 12 -5 0"), "cut short"),
        (jcamp("100 1").replace("##FIRSTX=100", "").replace("=8", "=1"), "FIRSTX is missing"),
    ],
    ids=range(8),
)
def test_damage_is_refused(text, cause):
    with pytest.raises(OpftirError, match=cause):
        parse_jcamp(text)


def test_a_wrong_last_check_value_is_only_a_warning():
    with pytest.warns(OpftirWarning, match="check value"):
        (block,) = parse_jcamp(jcamp("100A0J0J0%\n103C0%j8j7N\n107A"))
    assert (2 * block.y).tolist() == VALUES
